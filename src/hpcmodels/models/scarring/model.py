"""The scarring model, as the workflow sees it."""

from hpcmodels.models.scarring.figures import chapters
from hpcmodels.models.scarring.moments import definitions
from hpcmodels.models.scarring.settings import Settings
from hpcmodels.models.scarring.solver import backward
from hpcmodels.models.scarring.studies import stages
from hpcmodels.protocol.model import Model, Study
from hpcmodels.smm.stages.estimable import with_estimation

# Policies are solved for perceived rates, so the true ones matter only to the simulation.
_TRUE_RATES = ("parameters.low.job_destruction", "parameters.high.job_destruction")
_SIMULATION = ("simulation.people", "simulation.seed", "simulation.scar_after_50", *_TRUE_RATES)

_MODEL = Model(
    name="scarring",
    title="Scarred consumption",
    settings=Settings,
    problem=backward.problem,
    solve_reads=("parameters", "grid", "study.educations", "study.variants"),
    solve_ignores=_TRUE_RATES,
    studies={
        "simulate": Study(
            stages.simulate,
            ("simulation", "study.lambdas", *_TRUE_RATES, "estimation.targets"),
            "regressions",
        ),
        "verify": Study(stages.verify, (*_SIMULATION, "study.lambdas", "verify"), "accuracy"),
    },
    report=chapters.chapters,
    warm_up=stages.warm_up,
    resumes_former=("solve",),
    former_problem=lambda settings: backward.problem(settings, whole_rates=True),
)
MODEL = with_estimation(_MODEL, definitions.measure, _SIMULATION)
