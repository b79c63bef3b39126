"""The `profile` stage: the objective along one parameter, with the others fitted again.

Near the optimum the objective rises by c z², where z is the distance in standard errors. c is the
parameter's variance over its entry in (G'G)⁻¹, and is 1 under efficient weights. The values with
z below 1.96 form a 95% interval that follows the objective's true shape.
"""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.protocol.engine import Engine, Tables
from hpcmodels.protocol.model import Findings
from hpcmodels.smm.batches import in_step
from hpcmodels.smm.goals import Guide
from hpcmodels.smm.stages.evaluation import Measure, Space, parameter_values
from hpcmodels.smm.stages.evaluator import Evaluator, Plan, Request
from hpcmodels.smm.stages.objective import Objective
from hpcmodels.smm.stages.settings import EstimableSettings

_CRITICAL = 1.959964
_CLOSE = 0.05  # to the critical z
_LONGEST_FIRST, _MOST_GROWTH = (
    0.1,
    3,
)  # the first move as a share of the box; each next over the last
_BETTER = -0.5  # a z that shows the estimate not to be the optimum


class _Fit(NamedTuple):
    """`z` is negative if the fit beats the estimate's, and infinite if the model fails."""

    value: float
    objective: float
    z: float
    converged: bool
    others: Array


class _Profile:
    def __init__(self, name: str, settings: EstimableSettings, inferred: Tables) -> None:
        self.name, self._objective, whole = name, Objective(settings), Space.of(settings).centred()
        self._options, moved = settings.profile, np.array(whole.names) == name
        self.space, self.estimate = whole.subset(~moved), parameter_values(settings)[name]
        self._limits = {**settings.valid_ranges(), **settings.estimation.bounds}[name]

        fit = inferred["estimation_fit"]
        moments, self._lowest = fit["model"].to_numpy(), float(np.square(fit["residual"]).sum())
        if "jacobian" in inferred:
            slopes = inferred["jacobian"][whole.names].to_numpy()
        else:  # a run of the first release
            slopes = inferred["elasticities"][whole.names] / whole.current * moments[:, None]
        jacobian = self._objective.weighting.residual_slopes(moments) @ np.nan_to_num(slopes)
        others = jacobian[:, ~moved] * self.space.width
        self._guide = Guide(others, np.zeros((others.shape[1],) * 2))
        own = jacobian[:, moved].sum(axis=1)
        self._response = -np.linalg.lstsq(others, own)[0]
        self.error, self._first = math.nan, math.nan
        if moved.any():
            self.error = float(inferred["estimates"]["std_error"][moved].iloc[0])
            self._first = float(np.fmin(self.error, _LONGEST_FIRST * whole.width[moved][0]))
        self._scale = self.error**2 * np.square(own + others @ self._response).sum() or math.nan
        self.centre = _Fit(self.estimate, self._lowest, 0.0, True, np.zeros(others.shape[1]))

    def _fit(self, value: float, earlier: list[_Fit]) -> Plan[_Fit]:
        objective, held, label = self._objective, {self.name: value}, f"profile of {self.name}"
        if self.space.names:
            sound = (fit for fit in earlier if math.isfinite(fit.objective))
            near = min(sound, key=lambda fit: abs(fit.value - value))
            start = near.others + self._response * np.nan_to_num(value - near.value)
            for point in (start, near.others):
                search = objective.local_search(self.space)(point, self._guide)
                found = yield from objective.serve(search, self.space, label, held=held)
                if math.isfinite(found.objective):
                    break
            lowest, converged, others = found.objective, found.ending == "converged", found.point
        else:
            (evaluation,) = yield [Request(held, label=label)]
            lowest, converged, others = objective(evaluation), True, self.centre.others
        if not math.isfinite(lowest):
            return _Fit(value, math.nan, math.inf, False, others * math.nan)
        rise = (lowest - self._lowest) / self._scale
        return _Fit(value, lowest, math.copysign(math.sqrt(abs(rise)), rise), converged, others)

    def _outward(self, fits: Iterable[_Fit]) -> list[_Fit]:
        return sorted(fits, key=lambda fit: abs(fit.value - self.estimate))

    def _crossing(self, fits: list[_Fit]) -> float | None:
        """Where z first reaches the critical value, if the fits show that."""
        ordered = self._outward(fits)
        for inner, outer in itertools.pairwise(ordered):
            if outer.z > _CRITICAL - _CLOSE:
                share = (_CRITICAL - inner.z) / (outer.z - inner.z) if outer.z < math.inf else 0.5
                return inner.value + share * (outer.value - inner.value)
        return None

    def side(self, sign: int) -> Plan[tuple[list[_Fit], float]]:
        """The fits on one side of the estimate, and that end of the interval, or NaN."""
        fits, limit = [self.centre], self._limits[sign > 0]
        if listed := self._options.values.get(self.name):
            for value in sorted(listed, key=lambda value: sign * value):
                if (value > self.estimate) == (sign > 0) and value != self.estimate:
                    fits.append((yield from self._fit(value, fits)))
        else:
            aim = self.estimate + sign * self._first
            for _ in range(self._options.points):
                value = min(aim, limit) if sign > 0 else max(aim, limit)
                if any(fit.value == value or abs(fit.z - _CRITICAL) < _CLOSE for fit in fits):
                    break
                fits.append((yield from self._fit(value, fits)))
                growth = _CRITICAL / max(fits[-1].z, _CRITICAL / _MOST_GROWTH)
                if math.isnan(growth):
                    growth = 1 + 1 / (len(fits) - 1)
                crossing = self._crossing(fits)
                aim = (
                    self.estimate + growth * (value - self.estimate)
                    if crossing is None
                    else crossing
                )
        end = self._crossing(fits)
        if end is None:
            end = limit if any(f.value == limit and f.z < _CRITICAL for f in fits) else math.nan
        return fits[1:], float(np.clip(end, self._limits[0], self._limits[1]))


def _warnings(name: str, fits: list[_Fit], ends: Iterable[float], error: float) -> Iterable[str]:
    if better := [fit for fit in fits if fit.z < _BETTER]:
        best = min(better, key=lambda fit: fit.objective)
        yield (
            f"The fit at {name} = {best.value:.5g} is better than the estimate's, so the search "
            "missed the optimum. Raise estimation.starts."
        )
    if count := sum(not fit.converged for fit in fits):
        yield (
            f"{count} of the {len(fits)} fits along {name} failed or did not converge, so its "
            "interval may be too narrow."
        )
    if error > 0 and any(map(math.isnan, ends)):
        yield f"The interval of {name} reaches beyond the values tried. Raise profile.points."


def _plan(settings: EstimableSettings, inferred: Tables) -> Plan[Findings]:
    options = settings.profile
    default = [] if options.values else settings.estimation.free_names
    names = dict.fromkeys([*(options.parameters or default), *options.values])
    profiles = [_Profile(name, settings, inferred) for name in names]
    sides = yield from in_step([profile.side(sign) for profile in profiles for sign in (-1, 1)])
    rows, intervals, warnings = [], [], list[str]()
    for profile, (below, low), (above, high) in zip(profiles, sides[::2], sides[1::2], strict=True):
        name, space = profile.name, profile.space
        rows += [
            {"parameter": name, "value": fit.value, "objective": fit.objective}
            | {"z": fit.z if math.isfinite(fit.z) else math.nan, "converged": fit.converged}
            | {f"parameters.{k}": v for k, v in (space.at(fit.others) | {name: fit.value}).items()}
            for fit in sorted([*below, profile.centre, *above], key=lambda fit: fit.value)
        ]
        intervals.append((name, profile.estimate, profile.error, low, high))
        warnings += _warnings(name, below + above, (low, high), profile.error)
    columns = ["parameter", "estimate", "std_error", "low", "high"]
    tables = {
        "profile_intervals": pd.DataFrame(intervals, columns=columns),
        "objective_profile": pd.DataFrame(rows),
    }
    return Findings(tables, warnings=warnings)


def profile(measure: Measure, settings: EstimableSettings, engine: Engine) -> Findings:
    inferred = (
        {**engine.earlier("estimate"), **engine.earlier("infer")} if engine.team.leads else {}
    )
    return Evaluator(measure, settings).follow(_plan(settings, inferred), engine) or Findings({})
