"""Iterating to a fixed point over ranks and threads.

A model cuts its states into rows that can be updated independently, given the last iterate. Ranks
and their threads take consecutive rows. After each iteration the ranks exchange only the arrays
that one row reads of another.
"""

import functools
import itertools
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import HpcmodelsError, InputError
from hpcmodels.io.checkpoint import load_checkpoint, save_checkpoint
from hpcmodels.io.stores.layout import Arrays, Coordinate, Layout, Sink, Variable
from hpcmodels.io.stores.saved import saved_policies
from hpcmodels.io.stores.store import Store
from hpcmodels.parallel.team import Progress, Team
from hpcmodels.solve.drivers.anderson import Mixer

Named = Mapping[str, Array]
Step = Callable[[range, Named, Named, Array], None]

CHECKPOINT_SECONDS = 10.0
CONVERGENCE = "convergence"


@dataclass(frozen=True)
class FixedPoint:
    """A map from arrays to arrays. The first axis of each array is the rows.

    Attributes:
        step: `step(rows, old, new, changes)` fills those rows of every array in `new`, and of
            `changes` with each row's distance from the fixed point. Until then `changes` holds
            the last iteration's, or zeros.
        carried: The arrays of which `step` reads other rows than its own.
        confirm: A slower step that takes no short cut. It repeats the iteration at which `step`
            converges, and takes over if it disagrees.
        mixed: The arrays that `step` reads. If they are named, a stalled iteration mixes them.
        patience: It has stalled if the change has not halved in this many iterations.
        finish: Checks the converged arrays, and gives those to store.
        advice: What to try if it does not converge.
    """

    start: Named
    step: Step
    carried: frozenset[str]
    tolerance: float
    confirm: Step | None = None
    mixed: tuple[str, ...] = ()
    patience: int = 150
    finish: Callable[[Named], Named] = dict
    advice: str = ""


@dataclass(frozen=True)
class Unit:
    """One fixed point of a problem. Its array `name` is stored whole, as `<unit>_<name>`.

    Attributes:
        variables: The dimensions, type and description of each array to store.
        build: Takes the earlier units' arrays. Where nothing needs iterating, it gives the result.
    """

    variables: Mapping[str, Variable]
    build: Callable[[Arrays], FixedPoint | Named]


def stored(arrays: Arrays, unit: str, name: str) -> Array:
    return arrays.chunk(f"{unit}_{name}", 0)


def convergence_path(arrays: Arrays, unit: str) -> Array:
    """The largest change in each iteration."""
    path = stored(arrays, unit, CONVERGENCE)
    return np.asarray(path[~np.isnan(path)])


@dataclass(frozen=True)
class FixedPoints:
    """An infinite-horizon problem: fixed points that are found in turn.

    Attributes:
        start_from: A solved run folder. Units that it holds start from its arrays.
    """

    sizes: Mapping[str, int]
    units: Mapping[str, Unit]
    coordinates: Mapping[str, Coordinate] = field(default_factory=dict)
    max_iterations: int = 5000
    start_from: str | None = None

    @functools.cached_property
    def layout(self) -> Layout:
        sizes = {**self.sizes, "iteration": self.max_iterations}
        path = Variable(("iteration",), "float64", "largest change; NaN after the last iteration")
        by_unit = {
            unit: {
                f"{unit}_{name}": Variable(v.dims, v.dtype, v.description, (sizes[v.dims[0]],))
                for name, v in {**content.variables, CONVERGENCE: path}.items()
            }
            for unit, content in self.units.items()
        }
        return Layout(
            sizes,
            {name: v for variables in by_unit.values() for name, v in variables.items()},
            {unit: tuple((name, 0) for name in variables) for unit, variables in by_unit.items()},
            self.coordinates,
        )

    def solve(self, sink: Sink, team: Team, progress: Progress) -> None:
        """Fill the units that `sink` lacks."""
        finished = set(team.by_leader(sink.finished))
        for position, (name, unit) in enumerate(self.units.items(), 1):
            if name not in finished:
                arrays = self._solve_unit(name, sink, team)
                with team.together():
                    if team.leads or not sink.shared:
                        kept = (*unit.variables, CONVERGENCE)
                        sink.write(name, {(f"{name}_{key}", 0): arrays[key] for key in kept})
            progress(position, len(self.units))

    def _solve_unit(self, name: str, sink: Sink, team: Team) -> Named:
        with team.together():
            point = self.units[name].build(sink)
        if not isinstance(point, FixedPoint):
            return {**point, CONVERGENCE: np.full(self.max_iterations, np.nan)}
        with team.together():
            iteration = _Iteration(point, self._start(name, point), team, self.max_iterations)
        checkpoint = sink.path.parent / f"{name}.npz" if isinstance(sink, Store) else None
        iteration.run(checkpoint)
        with team.together():
            iteration.require_convergence(name)
            return {**point.finish(iteration.old), CONVERGENCE: iteration.path}

    def _start(self, name: str, point: FixedPoint) -> Named:
        if self.start_from is None:
            return point.start
        folder = Path(self.start_from)
        saved = saved_policies(folder, (f"{name}_{key}" for key in point.start))
        if not saved and name == next(iter(self.units)):
            raise InputError(f'the saved solution in {folder} has nothing for "{name}".')
        start = {key: saved.get(f"{name}_{key}", cold) for key, cold in point.start.items()}
        for key, cold in point.start.items():
            if start[key].shape != cold.shape:
                raise InputError(
                    f"cannot start from {folder}: its {name}_{key} has the shape "
                    f"{start[key].shape}, and this job's has {cold.shape}. Use the same grid sizes."
                )
        if any(np.isnan(start[key]).any() for key in point.carried):
            return point.start
        return {key: start[key].astype(cold.dtype) for key, cold in point.start.items()}


class _Iteration:
    def __init__(self, point: FixedPoint, start: Named, team: Team, most: int) -> None:
        self.point, self.team = point, team
        self.old, self.new = (
            {name: np.array(array, order="C") for name, array in start.items()} for _ in range(2)
        )
        self.path = np.full(most, np.nan)
        self.done, self.confirming, self._mixer = 0, False, Mixer(point.patience)
        self._changes = np.zeros(len(next(iter(start.values()))))
        mine = team.share(len(self._changes))
        cuts = [len(mine) * thread // team.threads for thread in range(team.threads + 1)]
        self._parts = [part for a, b in itertools.pairwise(cuts) if (part := mine[a:b])]

    def run(self, checkpoint: Path | None) -> None:
        point, team = self.point, self.team
        if checkpoint:
            self._resume(checkpoint)
        saved_at = time.monotonic()
        while self.done < len(self.path):
            change = self._apply(point.confirm if point.confirm and self.confirming else point.step)
            if change < point.tolerance and point.confirm and not self.confirming:
                self.confirming = True
                continue
            self.old, self.new = self.new, self.old
            self.path[self.done] = change
            self.done += 1
            if change < point.tolerance or not math.isfinite(change):
                break
            if point.mixed and self._mixer.wants_to_mix(change):
                self._mix()
            if checkpoint and team.any(time.monotonic() - saved_at > CHECKPOINT_SECONDS):
                self._save(checkpoint)
                saved_at = time.monotonic()
        self._gather_the_rest()

    def require_convergence(self, name: str) -> None:
        change, tolerance = self.path[self.done - 1], self.point.tolerance
        if not change < tolerance:
            raise HpcmodelsError(
                f'"{name}" did not converge: after {self.done:,} iterations the change is '
                f"{change:.2g}, and the tolerance is {tolerance:.2g}. {self.point.advice}".strip()
            )

    def _apply(self, step: Step) -> float:
        with self.team.together():
            self.team.map(lambda rows: step(rows, self.old, self.new, self._changes), self._parts)
        for name in sorted(self.point.carried):
            self.team.gather_rows(self.new[name])
        self.team.gather_rows(self._changes)
        return float(self._changes.max())

    def _mix(self) -> None:
        names, start = self.point.mixed, 0
        for name in sorted(set(names) - self.point.carried):
            self.team.gather_rows(self.old[name])
            self.team.gather_rows(self.new[name])
        before, after = (
            np.concatenate([a[n].ravel() for n in names]) for a in (self.new, self.old)
        )
        mixed = self._mixer.mix(before, after)
        for array in map(self.old.__getitem__, names):
            array[...] = mixed[start : start + array.size].reshape(array.shape)
            start += array.size

    def _gather_the_rest(self) -> None:
        for name in sorted(self.old.keys() - self.point.carried):
            self.team.gather_rows(self.old[name])

    def _save(self, checkpoint: Path) -> None:
        self._gather_the_rest()
        state = {"_path": self.path[: self.done], "_confirming": np.array(self.confirming)}
        state |= {"_changes": self._changes}
        state |= {f"_mixer_{name}": array for name, array in self._mixer.state.items()}
        self.team.by_leader(lambda: save_checkpoint(checkpoint, self.old | state))

    def _resume(self, checkpoint: Path) -> None:
        saved = load_checkpoint(checkpoint)
        if not self.team.any(saved is None) and saved:
            path, self.confirming = saved.pop("_path"), bool(saved.pop("_confirming"))
            self.old, self.done = {name: saved.pop(name) for name in self.old}, len(path)
            self._changes[:] = saved.pop("_changes")
            self._mixer.state = {name.removeprefix("_mixer_"): a for name, a in saved.items()}
            self.path[: self.done] = path
