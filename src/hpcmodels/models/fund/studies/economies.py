"""Which of a job's economies have an allocation, and which of those are shown in full."""

from collections.abc import Mapping

from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund.calibration import VARIANTS
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.solver.contract_solution import is_viable, read_contract

NOT_VIABLE = "no viable contract exists"


def solved_economies(settings: Settings, policies: Arrays) -> dict[str, Economy]:
    """The job's economies that have an allocation."""
    return {
        name: Economy(settings, name)
        for name in settings.study.economies
        if not VARIANTS[name].is_contract or is_viable(read_contract(policies, name))
    }


def featured(economies: Mapping[str, Economy]) -> list[str]:
    """Those whose paths are simulated and drawn: defaultable debt, and the first contract."""
    return ["imd", *[name for name in economies if VARIANTS[name].is_contract][:1]]


def unviable(settings: Settings, policies: Arrays) -> dict[str, str]:
    """The contracts that do not exist, each with the reason."""
    reasons: dict[str, str] = {}
    for name in settings.study.economies:
        if VARIANTS[name].is_contract:
            contract = read_contract(policies, name)
            crossed = contract.lowest_weight > contract.highest_weight
            if crossed.any():
                reasons[name] = (
                    f'{NOT_VIABLE} for "{name}": in {crossed.sum()} of {crossed.size} states, what '
                    "keeps the country in leaves the Fund less than parameters.lender_outside."
                )
    return reasons
