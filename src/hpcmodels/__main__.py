"""`python -m hpcmodels`."""

from hpcmodels.cli.main import main

main()
