"""The scarring model, as the workflow sees it."""

from hpcmodels.models.estimation.stages import with_estimation
from hpcmodels.models.protocol import Model, Study
from hpcmodels.models.scarring import figures, moments, solver, studies
from hpcmodels.models.scarring.parameters import Settings

# Policies are solved for perceived rates, so the true ones matter only to the simulation.
_TRUE_RATES = ("parameters.low.job_destruction", "parameters.high.job_destruction")
_SIMULATION = ("simulation.people", "simulation.seed", "simulation.scar_after_50", *_TRUE_RATES)

_MODEL = Model(
    name="scarring",
    title="Scarred consumption",
    settings=Settings,
    problem=solver.problem,
    solve_reads=("parameters", "grid", "study.educations", "study.variants"),
    solve_ignores=_TRUE_RATES,
    studies={
        "simulate": Study(
            studies.simulate,
            ("simulation", "study.lambdas", *_TRUE_RATES, "estimation.targets"),
            "regressions",
        ),
        "verify": Study(studies.verify, (*_SIMULATION, "study.lambdas", "verify"), "accuracy"),
    },
    report=figures.chapters,
    warm_up=studies.warm_up,
)
MODEL = with_estimation(_MODEL, moments.measure, _SIMULATION)
