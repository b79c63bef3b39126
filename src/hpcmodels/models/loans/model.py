"""The loan model, as the workflow sees it."""

from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.figures import chapters, contract_figures, estimate_tables
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.solver import backward
from hpcmodels.models.loans.studies import comparison, optimal, stages, verification
from hpcmodels.protocol.model import Model, Reads, Study
from hpcmodels.smm.stages.estimable import with_estimation

_SIMULATION = (
    "simulation.people",
    "simulation.seed",
    "simulation.variance_reduction",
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
    problem=lambda settings: backward.problem(Economy(settings)),
    solve_reads=("parameters", "grid", "policy", _contracts_in_force, "population.demographics"),
    solve_ignores=("parameters.hours_noise",),
    studies={
        "simulate": Study(
            stages.simulate, (*_SIMULATION, "simulation.panel", "estimation.targets"), "moments"
        ),
        "verify": Study(
            verification.verify, (*_SIMULATION, "verify", "estimation.targets"), "accuracy"
        ),
        "compare": Study(
            comparison.compare,
            (*_WELFARE, "compare.contracts", "contracts"),
            "contracts_summary",
            uses_policies=False,
            pieces=comparison.appraisals,
        ),
        "optimize": Study(
            optimal.optimize,
            (*_WELFARE, "optimize"),
            "optimal_summary",
            uses_policies=False,
            pieces=optimal.searches,
            so_far=optimal.so_far,
        ),
    },
    report=lambda settings, policies, tables: [
        *chapters.chapters(settings, policies, tables),
        *estimate_tables.chapters(settings, tables),
        *contract_figures.chapters(settings, tables),
    ],
    warm_up=stages.warm_up,
    resumes_former=("solve", "compare"),
    former_defaults={"grid.smooth_hours": False, "simulation.variance_reduction": False},
)
MODEL = with_estimation(_MODEL, stages.measure, _SIMULATION)
