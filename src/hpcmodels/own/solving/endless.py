"""A model without an end: the fixed point of one period's step.

On a grid of moderate size, each is followed by Newton's step, which is policy iteration. Otherwise
the iterates are mixed by Anderson's method. With a discount β, the error in the value is
at most β / (1 - β) times the last change, and it is that bound which must meet the tolerance.
"""

import functools
import math
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import HpcmodelsError, note
from hpcmodels.io.checkpoint import load_checkpoint, save_checkpoint
from hpcmodels.io.stores.layout import Layout, Sink
from hpcmodels.io.stores.store import Store
from hpcmodels.own.declaring.graph import DISCOUNT
from hpcmodels.own.declaring.settings import Iteration
from hpcmodels.own.economy import Economy
from hpcmodels.own.solving import newton
from hpcmodels.own.solving.endogenous import EndogenousGrids
from hpcmodels.own.solving.policy import VALUE, Policy
from hpcmodels.own.solving.rows import Rows
from hpcmodels.own.solving.search import Search
from hpcmodels.parallel.shared import Named
from hpcmodels.parallel.team import Progress, Team
from hpcmodels.solve.drivers.anderson import Mixer
from hpcmodels.solve.drivers.fixed_point import CHECKPOINT_SECONDS, CONVERGENCE

Newton = newton.OnValues | newton.OnWorth | None

STATIONARY = "stationary"
_PLAIN_FIRST = 25  # steps before any mixing, while the iterates are far from linear
_PATIENCE = 25  # steps without a lower change, after which rounding or a cycle is to blame
_MOST_DISCOUNT = 0.9999  # stands in for one that is no contraction everywhere


def _change(old: Array, new: Array) -> float:
    """Relative to each value, or to the typical one if that is larger."""
    finite = np.isfinite(new)
    if np.isnan(new).any() or (finite != np.isfinite(old)).any():
        return math.nan if np.isnan(new).any() else 1.0
    size = np.abs(new[finite])
    typical = np.median(size[:: len(size) // 101 + 1]) if len(size) else 0.0
    return float((np.abs(new - old)[finite] / (1 + np.maximum(size, typical))).max(initial=0))


def _discount(economy: Economy) -> float:
    graph = economy.graph
    if graph.reads(DISCOUNT) <= graph.fixed:
        return min(float(economy.scope(0)[DISCOUNT]), 1 - 1e-9)
    return _MOST_DISCOUNT


class _Course:
    """Rank 0's record of the iteration, from which it takes each decision. It is all in `state`."""

    def __init__(
        self, economy: Economy, options: Iteration, step: Newton, checkpoint: Path | None
    ) -> None:
        self._options, self._checkpoint, self._saved_at = options, checkpoint, time.monotonic()
        self._newton = step
        self._factor = max((discount := _discount(economy)) / (1 - discount), 1.0)
        self._endogenous, self._signed = (
            economy.endogenous,
            bool(economy.risk and economy.risk.sign),
        )
        self.waits = not isinstance(step, newton.OnValues)
        saved = (checkpoint and load_checkpoint(checkpoint)) or {}
        self.iterate: Array | None = saved.pop("iterate", None)
        self.path: list[float] = saved.pop("path", np.empty(0)).tolist()
        self._mixer = Mixer(0)
        self._mixer.state = saved

    def ending(self, change: float) -> str:
        path, tolerance = self.path, self._options.tolerance
        path.append(change)
        if self._factor * change < tolerance:
            return "converged"
        if (
            change < tolerance
            and min(path[-_PATIENCE:]) > min(path[:-_PATIENCE], default=math.inf) / 2
        ):
            return "rounding"
        return "failed" if math.isnan(change) or len(path) >= self._options.max_iterations else ""

    def _is_stuck(self) -> bool:
        """Whether to take plain steps, which are slow but sure, until the change is a new low."""
        return len(self.path) - 1 - int(np.argmin(self.path)) > _PATIENCE

    def improved(self, old: Array, new: Array, arrays: Named) -> Array:
        if self._is_stuck() or (self.waits and len(self.path) < _PLAIN_FIRST):
            self._mixer.state = {}
        elif self._newton:
            new = self._newton(old, new, arrays)
        else:
            new = self._mixed(old, new)
        kept = isinstance(self._newton, newton.OnWorth)  # its factors cannot be saved
        if self._checkpoint and not kept and time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
            state = self._mixer.state | {"iterate": new, "path": np.array(self.path)}
            save_checkpoint(self._checkpoint, state)
            self._saved_at = time.monotonic()
        return new

    def _mixed(self, old: Array, new: Array) -> Array:
        """Slopes are mixed as logs, and values relative to their size when the mixing began."""
        before, after = old.copy(), new.copy()
        if self._endogenous:
            before[1], after[1] = np.log(old[1]), np.log(new[1])
        sound, state = np.isfinite(before) & np.isfinite(after), self._mixer.state
        if not state or (sound != state["sound"]).any() or self.path[-1] > 10 * self.path[-2]:
            scale = 1 / (1 + np.abs(after))
            if self._endogenous:
                scale[1] = 1.0
            state = self._mixer.state = {"sound": sound, "scale": scale[sound]}
        scale = state["scale"]
        after[sound] = self._mixer.mix(scale * before[sound], scale * after[sound]) / scale
        if self._endogenous:
            after[1] = np.exp(after[1])
        return np.where(sound & ~(self._signed & (after * new <= 0)), after, new)

    def complain(self, ending: str) -> None:
        bound, tolerance = self._factor * self.path[-1], self._options.tolerance
        if ending == "failed":
            raise HpcmodelsError(
                f'"{STATIONARY}" did not converge: after {len(self.path):,} iterations the error '
                f"may be {bound:.2g}, and the tolerance is {tolerance:.2g}. Check that the "
                f"discount "
                "is below 1, or raise solver.max_iterations."
            )
        if ending == "rounding" and bound > 1000 * tolerance:
            note(
                f"rounding stopped the iteration while the value's error may be {bound:.1g} of it."
            )


@dataclass(frozen=True)
class Endless:
    layout: Layout
    economy: Economy
    rows: Rows
    options: Iteration
    near: Policy | None = None  # a solution at other prices, to start from

    def solve(self, sink: Sink, team: Team, progress: Progress) -> None:
        if not team.by_leader(sink.finished):
            checkpoint = sink.path.parent / f"{STATIONARY}.npz" if isinstance(sink, Store) else None
            arrays = self._iterate(team, checkpoint if team.leads else None)
            with team.together():
                if team.leads or not sink.shared:
                    chunks = {
                        (key, 0): array.reshape(self.layout.shape(key))
                        for name, array in arrays.items()
                        if (key := f"{STATIONARY}_{name}")
                    }
                    sink.write(STATIONARY, chunks)
        progress(1, 1)

    @np.errstate(all="ignore")
    def _iterate(self, team: Team, checkpoint: Path | None) -> Named:
        """The iterate is the table of the worth of saving, or else the values on the grid."""
        economy, rows = self.economy, self.rows
        grids = EndogenousGrids(economy, rows) if economy.endogenous else None
        search, names = Search(economy, rows), list[str]()

        def iterate_of(arrays: Named) -> Array:
            if not grids:
                return arrays[VALUE]
            table = grids.worth.table(0, Policy(economy, rows, 0, arrays), team)
            names[:] = table
            return np.array(list(table.values()))

        def arrays_of(iterate: Array) -> Named:
            if grids:
                return grids.inverted(0, dict(zip(names, iterate, strict=True)), team)
            following = search.completed({VALUE: iterate}, economy.rows, team)
            return search(0, Policy(economy, rows, 0, following), team)

        with team.together():
            step: Newton = None
            if team.leads and newton.applies(economy):
                step = (
                    newton.OnWorth(economy, rows, grids.worth)
                    if grids
                    else newton.OnValues(economy)
                )
            course = _Course(economy, self.options, step, checkpoint)
        if self.near:
            course.waits, shape = False, (economy.rows, -1, economy.knots)
            first = {name: table.reshape(shape) for name, table in self.near.tables.items()}
        else:
            first = (grids or search)(0, None, team)
        old = np.array(iterate_of(first))
        if course.iterate is not None:
            old[...] = course.iterate
        while True:
            team.broadcast(old, 0)
            new = iterate_of(arrays := arrays_of(old))
            compared = (old[:2], new[:2]) if grids else ([old], [new])
            change = max(map(_change, *compared), key=lambda x: math.inf if math.isnan(x) else x)
            if ending := team.by_leader(functools.partial(course.ending, change)):
                break
            with team.together():
                old = np.array(course.improved(old, new, arrays) if team.leads else new, order="C")
        team.by_leader(lambda: course.complain(ending))
        path = np.full(self.options.max_iterations, np.nan)
        changes = team.by_leader(lambda: course.path)
        path[: len(changes)] = changes
        return arrays | {CONVERGENCE: path}
