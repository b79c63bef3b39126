"""What a country can consume: its output, what default costs, and what bonds raise.

    c = θ n^α + R,    R = q (b' - δb) - pb - g in a market, and -τ - g under a contract

The best labour is a static choice, so it is here too.
"""

from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.equations import equation
from hpcmodels.models.fund import preferences
from hpcmodels.models.fund.calibration import Terms
from hpcmodels.models.fund.settings import Parameters
from hpcmodels.solve.chains import Chain, stationary


def output(level: Array, labour: Array, p: Parameters) -> Array:
    """y = θ n^α."""
    return np.asarray(level * labour**p.labour_share)


def labour_income(output: Array, p: Parameters) -> Array:
    """n ∂y/∂n."""
    return p.labour_share * output


def labour_for_output(level: Array, output: Array, p: Parameters) -> Array:
    return np.asarray((output / level) ** (1 / p.labour_share))


def labour_given_resources(levels: Array, resources: Array, p: Parameters) -> Array:
    """The n at which -h'(n) = u'(y + R) ∂y/∂n, by bisection."""
    labour = np.full(np.broadcast(levels, resources).shape, 0.5)
    for halving in range(2, 52):
        made = output(levels, labour, p)
        weight = preferences.weight_at_consumption(made + resources)
        cost = preferences.marginal_leisure_utility(labour, p) * weight
        labour += np.where(cost * labour < labour_income(made, p), 0.5**halving, -(0.5**halving))
    return labour


def labour_at_weight(levels: Array, log_weights: Array, p: Parameters) -> tuple[Array, Array]:
    """n and log(1 - n) where -h'(n) z = ∂y/∂n, with both sides written in logs.

    Newton's method runs in log((1 - n)/n), as n → 1 with z → 0. In that variable the condition is
    monotone and bends one way, so it converges.
    """
    sigma, rest = p.leisure_curvature, 1 - p.labour_share
    target = np.log(p.leisure_weight / (p.labour_share * levels)) + log_weights
    odds = np.zeros(target.shape)
    for _ in range(100):
        log_labour = -np.logaddexp(0, odds)
        labour = np.exp(log_labour)
        gap = sigma * (odds + log_labour) - rest * log_labour - target
        if np.all(np.abs(gap) < 1e-13 * (1 + np.abs(target))):
            break
        odds -= gap / (sigma * labour + rest * (1 - labour))
    return labour, odds + log_labour


def productivity_in_default(chain: Chain, p: Parameters) -> Array:
    """min(θ, ψ E θ), or θ less a quadratic loss."""
    levels = chain.nodes
    if p.penalty == "quadratic":
        loss = p.loss_linear * levels + p.loss_quadratic * levels**2
        return np.asarray(levels - np.maximum(0, loss))
    weights = stationary(chain.transitions) if p.penalty == "ceiling" else None
    return np.asarray(np.minimum(levels, p.default_ceiling * np.average(levels, 0, weights)))


def bond_payment(p: Parameters) -> float:
    """p: a share 1 - δ of bonds matures, and the rest pays the coupon."""
    return 1 - p.unmatured_share + p.unmatured_share * p.coupon


@equation
def bond_payoff(terms: Terms, price: Any) -> Any:
    """p + δq: what a bond is worth to its holder before this period's payment."""
    return terms.payment + terms.unmatured * price


def safe_price(p: Parameters) -> float:
    """The price q0 that is the discounted `bond_payoff` at q0."""
    return bond_payment(p) / (1 + p.interest - p.unmatured_share)


def spread(price: Array, p: Parameters) -> Array:
    """A bond's yearly return if it is never defaulted on, above the safe one."""
    gross = bond_payment(p) / np.maximum(price, 1e-12) + p.unmatured_share
    return np.asarray(gross**p.periods_per_year - (1 + p.interest) ** p.periods_per_year)


@equation
def resources(terms: Terms, debt: Any, next_debt: Any, price: Any, spending: Any) -> Any:
    """R, for a country that repays."""
    return price * (next_debt - terms.unmatured * debt) - (terms.payment * debt + spending)


def net_borrowing(terms: Terms, debt: Array, next_debt: Array, price: Array) -> Array:
    """R before government spending."""
    return np.asarray(resources(terms, debt, next_debt, price, 0.0))
