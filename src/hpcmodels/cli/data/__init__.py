"""The commands that work on a user's data. Importing a module adds its commands to the group."""

from hpcmodels.cli.data import descriptions, exposure, macro, moments, regressions
from hpcmodels.cli.data.options import data

__all__ = ["data", "descriptions", "exposure", "macro", "moments", "regressions"]
