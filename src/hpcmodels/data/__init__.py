"""The Python calls that match the `hpcmodels data` commands. docs/data.md describes them.

Wherever a file is named, a DataFrame will do. With `out`, the results are also saved. Notes on
what was left out or assumed go to the logger "hpcmodels".

Four arguments say how to read a file, where its headings do not: `sheet` names a workbook's sheet,
`id` and `time` name the columns of the unit and the time, and `dates` says whose count of days a
bare number is ("excel", "stata", "sas" or "unix"). `series` picks one of several in a file.
"""

from hpcmodels.data.descriptions import binscatter, bunching, summarize
from hpcmodels.data.exposure import experience
from hpcmodels.data.macro import cycle, productivity, regimes
from hpcmodels.data.moments import loan_estimates, loan_moments, panel, targets
from hpcmodels.data.regressions import gmm, regress

__all__ = [
    "binscatter",
    "bunching",
    "cycle",
    "experience",
    "gmm",
    "loan_estimates",
    "loan_moments",
    "panel",
    "productivity",
    "regimes",
    "regress",
    "summarize",
    "targets",
]
