"""One case of the model (an education and a variant): its grids, chances and incomes."""

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.models.scarring import budget, preferences, transitions
from hpcmodels.models.scarring import calibration as fixed
from hpcmodels.models.scarring.settings import Education, EducationName, Grid, Parameters, Settings


def cash_nodes(grid: Grid) -> Array:
    if grid.method == "grid":
        return np.linspace(grid.cash_min, grid.cash_max, grid.cash)
    low, high = (x + fixed.EGM_SHIFT for x in fixed.EGM_CASH)
    return np.geomspace(low, high, grid.egm_cash) - fixed.EGM_SHIFT


class Economy:
    """Incomes that vary are indexed [period - 1, productivity, match]."""

    def __init__(self, settings: Settings, education: EducationName, variant: str) -> None:
        self.settings, self.education, self.variant = settings, education, variant
        self.common: Parameters = settings.parameters
        self.group: Education = getattr(self.common, education)
        self.method, self.deltas = settings.grid.method, np.array(settings.grid.nodes)
        # A belief that lies midway takes the lower rate, whatever the rounding.
        self.delta_cuts = (self.deltas[1:] + self.deltas[:-1]) / 2 + 1e-12
        self.cash = cash_nodes(settings.grid)
        nearest = self.cash[np.abs(self.cash - fixed.FIRST_CASH).argmin()]
        self.first_cash = float(nearest) if self.method == "grid" else fixed.FIRST_CASH
        self.gross_return = float((1 + self.common.interest_rate) ** 0.25)
        self.discount = self.common.discount or 1 / self.gross_return
        self.work_weight = preferences.work_weight(self.group, self.common)
        self._set_shocks(settings.grid)
        self._set_incomes()
        self._require_choices()

    def _set_shocks(self, grid: Grid) -> None:
        span, scars = fixed.VARIANTS[self.variant]
        sd, points = self.group.sd_productivity, getattr(grid, f"{self.variant}_productivity")
        self.match = np.linspace(-1, 1, grid.match) * fixed.MATCH_SPAN * self.group.sd_match
        self.offers = transitions.offer_chances(self.match, self.group)
        self.productivity = u = np.linspace(-1, 1, points) * span * sd
        self.shocks = transitions.productivity_steps(u, self.group)
        self.moves = transitions.productivity_moves(self.shocks)
        self.nodes_lost = max(1, round(float(sd / (u[1] - u[0])))) if scars else 0
        # The authors leave out the last node under the limit. One of theirs lies exactly on it.
        self.disabled_nodes = int(np.sum(u <= fixed.DISABLED_BELOW * span * sd + 1e-9)) - 1

    def _set_incomes(self) -> None:
        ages = np.array([fixed.age(t) for t in range(1, fixed.LAST_WORKING + 1)])
        luck = self.productivity[:, None] + self.match
        earnings = budget.earnings(ages[:, None, None], luck, self.group)
        self.working_income = budget.working_income(earnings, self.group)
        self.insured_income = budget.insured_income(earnings, self.common)
        self.pension_income = budget.pension_income(self.productivity, self.group)

    def _require_choices(self) -> None:
        incomes = (self.working_income, self.insured_income, self.pension_income)
        highest, (first, second, *_, last) = max(y.max() for y in incomes), self.cash
        if highest >= last:
            cure = "Raise grid.cash_max" if self.method == "grid" else "Lower the wage parameters"
            raise InputError(
                f"the highest income ({highest:,.0f} a quarter, for {self.education} education in "
                f"the {self.variant} variant) is above the top of the cash grid ({last:,.0f}). "
                f"{cure}."
            )
        if self.method == "grid" and second - first > self.gross_return * first:
            raise InputError(
                f"the cash grid's step ({second - first:,.0f}) is more than its first point "
                f"({first:,.0f}) with interest, so the poorest could have no choice. Raise "
                "grid.cash or grid.cash_min, or lower grid.cash_max."
            )

    def may_apply(self, period: int) -> int:
        """How many of the lowest productivity nodes may apply for disability insurance."""
        return self.disabled_nodes if fixed.FIRST_LATE <= period < fixed.LAST_WORKING else 0

    def incomes(self, period: int) -> budget.Incomes:
        """After working life, only the pension applies."""
        row = min(period, fixed.LAST_WORKING) - 1
        return budget.Incomes(
            self.working_income[row], self.insured_income[row], self.pension_income
        )

    def nearest_delta(self, beliefs: Array) -> Array:
        """The position of the nearest perceived rate."""
        return np.asarray(np.searchsorted(self.delta_cuts, beliefs))


def economies(settings: Settings) -> list[Economy]:
    study = settings.study
    return [Economy(settings, e, variant) for variant in study.variants for e in study.educations]
