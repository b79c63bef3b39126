#!/usr/bin/env bash
# Set up on first use, then run every check.
set -euo pipefail
cd "$(dirname "$0")"
source scripts/environment.sh mpich,test

# The tests start Python hundreds of times, so it should keep its bytecode.
unset PYTHONDONTWRITEBYTECODE

ruff check .
ruff format --check .
mypy
lint-imports
pytest --ignore=tests/mpi -n 2 --dist loadgroup

# `-m mpi4py` ends every rank when one fails; otherwise the others would wait for it.
MPIEXEC_TIMEOUT=300 mpiexec -n 3 python -m mpi4py -m pytest -x -q -p no:cacheprovider --with-mpi tests/mpi
