"""The sovereign-debt model, as the workflow sees it."""

from hpcmodels.models.estimation.stages import with_estimation
from hpcmodels.models.fund import data_stages, figures, solver, studies
from hpcmodels.models.fund.parameters import Settings
from hpcmodels.models.protocol import Model, Study

_SIMULATION = tuple(
    f"simulation.{key}"
    for key in ("seed", "countries", "burn_in", "periods", "smoothing", "skip_after_exclusion")
)

_MODEL = Model(
    name="fund",
    title="Sovereign default against a Financial Stability Fund",
    settings=Settings,
    problem=solver.problem,
    solve_reads=("parameters", "productivity", "grid", "solver", "study"),
    studies={
        **data_stages.STUDIES,
        "simulate": Study(
            studies.simulate,
            ("simulation", "paths", "onset", "observed", "estimation.targets"),
            "summary",
        ),
        "compare": Study(studies.compare, ("welfare",), "economies", needs=("simulate",)),
        "verify": Study(studies.verify, (*_SIMULATION, "verify", "welfare.debt"), "accuracy"),
    },
    report=figures.chapters,
    warm_up=studies.warm_up,
    stages=("solve", "simulate", "compare"),
)
MODEL = with_estimation(_MODEL, studies.measure, _SIMULATION)
