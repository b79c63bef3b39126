"""The chapter on what a job's raw files give."""

import functools

from hpcmodels.empirics.figures import layout, macro
from hpcmodels.protocol.engine import Tables
from hpcmodels.report.content import Chapter, Plot, Table


def chapters(tables: Tables) -> list[Chapter]:
    exhibits: list[Plot | Table] = []
    for name, caption in {
        "regime_estimates": "The productivity process: the best admissible estimate.",
        "process_moments": "Log productivity in the sample, the process and its finite chain.",
        "data_country_moments": "Each country's statistics, whose means are the data below.",
    }.items():
        if name in tables:
            exhibits.append(Table(name, caption, tables[name].round(4)))
    if "probabilities" in tables:
        smoothed = tables["probabilities"]
        draw = functools.partial(macro.probabilities, smoothed)
        size = layout.size(smoothed["country"].nunique())
        exhibits.append(Plot("probabilities", "The chance of each regime, by year.", draw, size))
    return [Chapter("Data", "What the job's raw files give.", exhibits)] if exhibits else []
