"""One evaluation of a user's model: its plans and statistics, at prices that clear its markets."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.declaring.changes import value_of
from hpcmodels.own.declaring.functions import place
from hpcmodels.own.declaring.settings import PricedSettings, Settings
from hpcmodels.own.equilibrium.roots import root
from hpcmodels.own.moments.naming import applied
from hpcmodels.own.simulating.census import Census, Results, take_census
from hpcmodels.own.simulating.plans import make_plans
from hpcmodels.own.simulating.population import BATCHES
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.model import Findings
from hpcmodels.protocol.settings import with_overrides

_STEP = 0.01  # of a price's range, for the slopes that carry noise into prices


def _gaps(census: Census, results: Results) -> dict[str, float]:
    economy, gaps = census.plans.economy, {}
    for name, price in economy.model.prices.items():
        gap = applied(price.clears, economy, results)
        if not (isinstance(gap, Real) and math.isfinite(gap)):
            raise InputError(
                f"{place(price.clears)} must give one finite number, and gives {gap!s:.60} when "
                f"{name} = {economy.parameters[name]:g}."
            )
        gaps[name] = float(gap)
    return gaps


class Markets:
    """The prices that the job leaves free. A point is their position between their limits."""

    def __init__(self, settings: Settings, engine: Engine, label: str = "") -> None:
        self._settings, self._engine, self._label = settings, engine, label and f", {label}"
        self.names, values = settings.free_prices(), settings.parameter_values()
        prices, limits = settings.GRAPH.model.prices, []
        with engine.team.together():
            for name in self.names:
                ends = prices[name].low, prices[name].high
                low, high = (value_of(end, name, "prices", values) for end in ends)
                if not low < high:
                    raise InputError(f"the limits of {name}, {low:g} and {high:g}, must rise.")
                limits.append((low, high - low, (values[name] - low) / (high - low)))
        self._low, self._width, self._guess = np.reshape(limits, (-1, 3)).T
        self.tried: dict[tuple[float, ...], Array] = {}
        self._latest: tuple[tuple[float, ...], Census] | None = None

    def _at(self, point: Array) -> Census:
        engine = self._engine
        if self._latest is None or self._latest[0] != tuple(point):
            values = engine.team.by_leader((self._low + self._width * point).tolist)
            changes = {f"parameters.{n}": v for n, v in zip(self.names, values, strict=True)}
            settings = with_overrides(self._settings, changes)
            label = self._label + "".join(
                f", {name} = {value:.9g}" for name, value in zip(self.names, values, strict=True)
            )
            near = self._latest[1].plans if self._latest else None
            plans = make_plans(settings, engine, f"solve{label}", near=near)
            census = take_census(plans, engine, f"simulate{label}")
            self._latest = tuple(point), census
        return self._latest[1]

    def _gaps_at(self, point: Array) -> Array:
        if tuple(point) not in self.tried:
            census = self._at(point)
            gaps = self._engine.team.by_leader(lambda: _gaps(census, census.results))
            self.tried[tuple(point)] = np.array([gaps[name] for name in self.names])
        return self.tried[tuple(point)]

    def cleared(self) -> Census:
        if not self.names:
            return self._at(self._guess)
        assert isinstance(self._settings, PricedSettings)
        point = root(self._gaps_at, self._guess, self._settings.equilibrium.tolerance)
        with self._engine.team.together():
            if point is None:
                raise self._failure()
        return self._at(point)

    def _failure(self) -> InputError:
        point = min(self.tried, key=lambda point: np.abs(self.tried[point]).max())
        columns = self._low, self._low + self._width, self._low + self._width * point
        nearest = "; ".join(
            f"between {low:g} and {high:g}, {name} = {value:g} left the least gap, {gap:.3g}"
            for name, low, high, value, gap in zip(
                self.names, *columns, self.tried[point], strict=True
            )
        )
        return InputError(f"no equilibrium was found: {nearest}. Widen the limits, or the grids.")

    def noise(self, census: Census) -> Array:
        """The moments' noise, with that which prices take on. `census` is in batches."""

        def both(census: Census, results: Results) -> Mapping[str, float]:
            gaps = _gaps(census, results) if self.names else {}
            return {f"Gap {name}": gaps[name] for name in self.names} | census.moments(results)

        count, team = len(self.names), self._engine.team
        noise = census.noise(lambda results: both(census, results))
        with team.together():
            there = np.array([*both(census, census.results).values()])
        if not noise[:, :count].any():
            return noise[:, count:]
        prices = np.array([census.plans.economy.parameters[name] for name in self.names])
        point, slopes = (prices - self._low) / self._width, []
        for step in np.diag(np.where(point < 0.5, _STEP, -_STEP)):
            moved = self._at(point + step)
            with team.together():
                slopes.append(np.array([*both(moved, moved.results).values()]) - there)
        of_gaps, of_moments = np.split(np.array(slopes), [count], axis=1)
        return np.asarray(
            noise[:, count:] - noise[:, :count] @ np.linalg.pinv(of_gaps) @ of_moments
        )

    def in_batches(self, census: Census) -> Census:
        if math.isinf(census.size):
            return census
        label = f"simulate in batches{self._label}"
        return take_census(census.plans, self._engine, label, batches=BATCHES)


def equilibrium(settings: Settings, policies: None, engine: Engine) -> Findings:
    """The stage that finds the prices, for the stored solution and all that follows to use."""
    markets = Markets(settings, engine)
    census = markets.cleared()
    gaps = engine.team.by_leader(lambda: _gaps(census, census.results))
    values = {name: float(census.plans.economy.parameters[name]) for name in gaps}
    table = pd.DataFrame({"price": list(gaps), "value": values.values(), "gap": gaps.values()})
    table["evaluations"] = [len(markets.tried) * (name in markets.names) for name in gaps]
    overrides = {f"parameters.{name}": values[name] for name in markets.names}
    return Findings({"prices": table}, overrides=overrides)
