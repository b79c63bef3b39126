"""The economies of a job as one problem: the market first, as it sets the outside option."""

import numpy as np

from hpcmodels.io.stores.layout import Coordinate
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.solver import (
    contract_iteration,
    decentralisation,
    first_best,
    market_iteration,
    market_solution,
)
from hpcmodels.solve.drivers.fixed_point import FixedPoints


def problem(settings: Settings, names: list[str] | None = None) -> FixedPoints:
    economies = [Economy(settings, name) for name in names or settings.study.economies]
    first, units = economies[0], {}
    axes = {
        "productivity": np.arange(first.shape[0]),
        "spending": first.shocks.spending,
        "iid_spending": market_solution.iid_ends(first),
    }
    for economy in economies:
        name, kind = economy.name, economy.variant.kind
        if economy.variant.is_market:
            units[name] = market_iteration.unit(economy)
            axes[units[name].variables["value"].dims[-1]] = economy.debts
        elif kind == "first_best":
            units[name] = first_best.unit(economy)
            axes["first_best_log_weight"] = first_best.log_weights(economy)
        else:
            units[name] = contract_iteration.unit(economy)
            units[decentralisation.unit_name(name)] = decentralisation.unit(economy)
            axes |= {"weight": np.exp(economy.log_weights), "next_spending": axes["spending"]}
    return FixedPoints(
        {dim: len(values) for dim, values in axes.items()},
        units,
        {dim: Coordinate((dim,), values) for dim, values in axes.items()}
        | {"theta": Coordinate(("productivity",), first.levels)},
        settings.solver.max_iterations,
        settings.solver.start_from,
    )
