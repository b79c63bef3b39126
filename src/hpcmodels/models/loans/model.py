"""The loan model, as the workflow sees it."""

from hpcmodels.models.estimation.stages import with_estimation
from hpcmodels.models.loans import comparison, contract_figures, figures, optimal, solver, studies
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.parameters import Settings
from hpcmodels.models.protocol import Model, Reads, Study

_SIMULATION = (
    "simulation.people",
    "simulation.seed",
    "parameters.hours_noise",
    "population.cohorts",
)

_WELFARE: Reads = (
    *("parameters", "grid", "policy.retiree_benefit", "population.demographics", "simulation.seed"),
    *(
        "compare.people",
        "compare.baseline",
        lambda settings: [f"contracts.{settings.compare.baseline}"],
    ),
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
        "compare": Study(
            comparison.compare,
            (*_WELFARE, "compare.contracts", "contracts"),
            "contracts_summary",
            uses_policies=False,
            tasks=comparison.appraisals,
        ),
        "optimize": Study(
            optimal.optimize,
            (*_WELFARE, "optimize"),
            "optimal_summary",
            uses_policies=False,
            tasks=optimal.searches,
            so_far=optimal.so_far,
        ),
    },
    report=lambda settings, policies, tables: [
        *figures.chapters(settings, policies, tables),
        *contract_figures.chapters(settings, tables),
    ],
    warm_up=studies.warm_up,
)
MODEL = with_estimation(_MODEL, studies.measure, _SIMULATION)
