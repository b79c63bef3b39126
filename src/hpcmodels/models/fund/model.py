"""The sovereign-debt model, as the workflow sees it."""

from hpcmodels.models.fund.figures import chapters
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.solver import problem
from hpcmodels.models.fund.studies import data_stages, stages
from hpcmodels.protocol.model import Model, Study
from hpcmodels.smm.stages.estimable import with_estimation

_SIMULATION = tuple(
    f"simulation.{key}"
    for key in ("seed", "countries", "burn_in", "periods", "smoothing", "skip_after_exclusion")
)

_MODEL = Model(
    name="fund",
    title="Sovereign default against a Financial Stability Fund",
    settings=Settings,
    problem=problem.problem,
    solve_reads=("parameters", "productivity", "grid", "solver", "study"),
    studies={
        **data_stages.STUDIES,
        "simulate": Study(
            stages.simulate,
            ("simulation", "paths", "onset", "observed", "estimation.targets"),
            "summary",
        ),
        "compare": Study(stages.compare, ("welfare",), "economies", needs=("simulate",)),
        "verify": Study(stages.verify, (*_SIMULATION, "verify", "welfare.debt"), "accuracy"),
    },
    report=chapters.chapters,
    warm_up=stages.warm_up,
    stages=("solve", "simulate", "compare"),
)
MODEL = with_estimation(_MODEL, stages.measure, _SIMULATION)
