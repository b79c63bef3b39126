"""The loan model, as the workflow sees it."""

from hpcmodels.models.estimation.stages import with_estimation
from hpcmodels.models.loans import figures, solver, studies
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.parameters import Settings
from hpcmodels.models.protocol import Model, Study

_SIMULATION = (
    "simulation.people",
    "simulation.seed",
    "parameters.hours_noise",
    "population.cohorts",
)


def _contracts_in_force(settings: Settings) -> list[str]:
    policy = settings.policy
    return [f"contracts.{name}" for name in (policy.contract_before, policy.contract_after)]


_MODEL = Model(
    name="loans",
    title="Income-contingent student loans",
    settings=Settings,
    problem=lambda settings: solver.problem(Economy(settings)),
    solve_reads=("parameters", "grid", "policy", _contracts_in_force, "population.demographics"),
    solve_ignores=("parameters.hours_noise",),
    studies={
        "simulate": Study(
            studies.simulate, (*_SIMULATION, "simulation.panel", "estimation.targets"), "moments"
        ),
        "verify": Study(studies.verify, (*_SIMULATION, "verify"), "accuracy"),
    },
    report=figures.chapters,
    warm_up=studies.warm_up,
)
MODEL = with_estimation(_MODEL, studies.measure, _SIMULATION)
