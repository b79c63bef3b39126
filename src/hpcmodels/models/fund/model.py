"""The sovereign-debt model, as the workflow sees it."""

from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.figures.chapters import chapters
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.simulation.experiments import run_experiments
from hpcmodels.models.fund.solver.problem import problem
from hpcmodels.models.fund.studies import raw_files
from hpcmodels.models.fund.studies.compare import compare
from hpcmodels.models.fund.studies.simulate import measure, simulate
from hpcmodels.models.fund.studies.verify import verify
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.model import Model, Study
from hpcmodels.smm.stages.estimable import with_estimation

_SIMULATION = tuple(
    f"simulation.{key}"
    for key in ("seed", "countries", "burn_in", "periods", "smoothing", "skip_after_exclusion")
)


def warm_up() -> None:
    tiny = {
        "productivity": {"nodes": 2},
        "grid": {"debts": 5, "weights": 11},
        "solver": {"tolerance": 1e-2, "fund_tolerance": 1e-2},
        "parameters": {"taste_shock": 0.01},
        "simulation": {"countries": 1},
        "study": {"economies": ["one_sided"]},
    }
    settings, engine = Settings.model_validate(tiny), Engine()
    policies = engine.solve(problem(settings))
    for name in settings.study.economies:
        run_experiments(Economy(settings, name), policies, engine)


_MODEL = Model(
    name="fund",
    title="Sovereign default against a Financial Stability Fund",
    settings=Settings,
    problem=problem,
    solve_reads=("parameters", "productivity", "grid", "solver", "study"),
    studies={
        **raw_files.STUDIES,
        "simulate": Study(
            simulate,
            ("simulation", "paths", "onset", "observed", "estimation.targets"),
            "summary",
        ),
        "compare": Study(compare, ("welfare",), "economies", needs=("simulate",)),
        "verify": Study(verify, (*_SIMULATION, "verify", "welfare.debt"), "accuracy"),
    },
    report=chapters,
    warm_up=warm_up,
    stages=("solve", "simulate", "compare"),
)
MODEL = with_estimation(_MODEL, measure, _SIMULATION)
