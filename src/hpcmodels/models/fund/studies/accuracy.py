"""How far one iteration of the plain solver moves a stored solution."""

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund import plain
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.solver.contract_solution import outside_value, read_contract
from hpcmodels.models.fund.solver.market_solution import read_market

_MOST_CHOICES = 150_000  # states times sampled debts times debts to choose from
_MOST_NODES = 800  # states times sampled weights
_LEEWAY = 100  # times the tolerance: the choice of debt magnifies an error by up to 1/ε

Check = tuple[str, int, float, float]  # its name, the points checked, the worst gap and its limit


def _spread_over(indices: Array, count: int) -> Array:
    return np.unique(indices[np.linspace(0, len(indices) - 1, max(count, 3)).astype(int)])


def _check(name: str, fast: Array, slow: Array, limit: float) -> Check:
    return name, fast.size, float(np.abs(fast - slow).max()), limit


def market_checks(economy: Economy, policies: Arrays) -> list[Check]:
    market = read_market(policies, economy.name)
    repaid = np.flatnonzero((market.default_probability < 1).any(axis=(0, 1)))
    some = _spread_over(np.union1d(repaid, [economy.no_debt]), _MOST_CHOICES // market.value.size)
    old = plain.MarketValues(market.value, market.default_value, market.payoff, market.price)
    new, limit = plain.market_step(economy, old, some), _LEEWAY * economy.settings.solver.tolerance
    return [
        _check("value", old.value[..., some], new.value, limit),
        _check("default_value", old.default_value, new.default_value, limit),
        _check("payoff", old.payoff[..., some], new.payoff, limit),
        _check("price", old.price, new.price, limit),
    ]


def contract_checks(economy: Economy, policies: Arrays) -> list[Check]:
    contract, weights = read_contract(policies, economy.name), np.exp(economy.log_weights)
    low, high = contract.lowest_weight[..., None], contract.highest_weight[..., None]
    used = np.flatnonzero((low.min() * 0.9 <= weights) & (weights <= high.max() * 1.1))
    some = _spread_over(used, _MOST_NODES // low.size)
    outside = outside_value(economy, policies)
    new = plain.contract_step(economy, outside, contract.borrower, contract.lender, some)
    limit = _LEEWAY * economy.settings.solver.fund_tolerance
    return [
        _check(name, getattr(contract, name)[..., some], values, limit)
        for name, values in new._asdict().items()
    ]
