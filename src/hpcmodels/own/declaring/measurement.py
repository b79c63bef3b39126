"""What a model measures: its statistics, with each term as the key of a quantity."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from hpcmodels.errors import InputError
from hpcmodels.own.declaring.declaration import Continuous, Function
from hpcmodels.own.declaring.functions import arguments_of, place
from hpcmodels.own.declaring.statistics import Statistic
from hpcmodels.protocol.settings import suggestion

if TYPE_CHECKING:
    from hpcmodels.own.declaring.graph import Graph

CONSTANT, RESIDUAL = "constant", "residual_sd"
_BY_NAME = re.compile(r"(mean|sd|median|p[1-9][0-9]?)_(.+)")
_IN_TIME = re.compile(r"(lag|lead|change|growth)([1-9][0-9]{0,3})?_(.+)|spell_(.+)")


class InTime(NamedTuple):
    """A quantity that looks along a person's life, such as lag2_x: a kind, steps, and x."""

    kind: str
    steps: int
    base: str


def in_time(name: str) -> InTime | None:
    match = _IN_TIME.fullmatch(name)
    return match and InTime(match[1] or "spell", int(match[2] or 1), match[3] or match[4])


class Sample(NamedTuple):
    """What is added up for a statistic. Those with the same sample share their sums.

    Attributes:
        ranked: Whether it is a histogram, and not sums of products.
        profile: It is one by period that an argument's name asks for, such as `mean_x`.
    """

    quantities: tuple[str, ...]
    among: str = ""
    by: tuple[tuple[str, tuple[float, ...] | None], ...] = ()
    ranked: bool = False
    profile: bool = False

    @property
    def reads(self) -> list[str]:
        groups = (name for name, _ in self.by if name != "period")
        return [*self.quantities, *filter(None, [self.among]), *groups]


class Definition(NamedTuple):
    kind: str
    sample: Sample
    share: float = 0.5


def profile(kind: str, name: str) -> Definition:
    """`kind` is mean, sd, median, or a percentile such as p90."""
    ranked = kind not in ("mean", "sd")
    sample = Sample((name,), "", (("period", None),), ranked, profile=True)
    share = int(kind[1:]) / 100 if kind[0] == "p" else 0.5
    return Definition("quantile" if ranked else kind, sample, share)


class Measurement:
    """`statistics` has those that the model declares, and those that its functions name."""

    def __init__(self, graph: "Graph") -> None:
        self._graph, model = graph, graph.model
        if not isinstance(model.statistics, Mapping):
            raise InputError("statistics must be a dict, by name.")
        self.statistics = {
            name: self._define(name, statistic) for name, statistic in model.statistics.items()
        }
        self._declare(model.moments, "moments")
        for name, price in model.prices.items():
            self._declare(price.clears, f"the condition that clears {name}")
        profiles = (d.sample.quantities[0] for d in self.statistics.values() if d.sample.profile)
        own = [*model.states, *model.choices, *["saving"] * bool(graph.consumption)]
        self.observables = list(dict.fromkeys([*own, *profiles]))

    def _declare(self, function: Function | None, role: str) -> None:
        model = self._graph.model
        for name in arguments_of(function, role) if function is not None else ():
            assert function
            if name in model.parameters or name in self.statistics:
                continue
            if not (match := _BY_NAME.fullmatch(name)):
                hint = f" {suggestion(name, model.statistics)}" if model.statistics else ""
                raise InputError(
                    f'{place(function)} reads "{name}", which is neither a parameter nor a '
                    f"statistic such as mean_{name}, sd_{name} or median_{name}.{hint}"
                )
            self.statistics[name] = profile(match[1], self._graph.key_of(match[2], place(function)))

    def _define(self, name: str, statistic: Any) -> Definition:
        reader, graph = f"the statistic {name}", self._graph
        if not str(name).isidentifier() or name in graph.model.parameters:
            raise InputError(
                f"{reader} needs a name that an argument can have, and no parameter's."
            )
        if not isinstance(statistic, Statistic):
            raise InputError(
                f"{reader} must be made by own.mean, total, sd, quantile, covariance, correlation "
                "or regression."
            )
        quantities = tuple(graph.key_of(term, reader) for term in statistic.terms)
        regressors = [CONSTANT, RESIDUAL, *quantities[1:]]
        if statistic.kind == "regression" and not (
            all(map(str.isidentifier, regressors)) and len(set(regressors)) == len(regressors)
        ):
            raise InputError(
                f"the regressors of {reader} must be different quantities that have names, so no "
                "lambda. The constant is added for you."
            )
        for group, values in statistic.by:
            if group != "period":
                graph.key_of(group, reader)
                listed = {**graph.model.states, **graph.options}.get(self.unshifted(group))
                if values is None and (listed is None or isinstance(listed, Continuous)):
                    raise InputError(
                        f'{reader} is by "{group}", which has no list of values. Give those that '
                        f'you want, as in by={{"{group}": [0, 1, 2]}}.'
                    )
        among = "" if statistic.among is None else graph.key_of(statistic.among, reader)
        sample = Sample(quantities, among, statistic.by, statistic.kind == "quantile")
        return Definition(statistic.kind, sample, statistic.share)

    def unshifted(self, name: str) -> str:
        """x, for its lag or its lead."""
        shift = self._graph.in_time.get(name)
        return self.unshifted(shift.base) if shift and shift.kind in ("lag", "lead") else name

    def read_by(self, function: Function) -> dict[str, Definition]:
        names = arguments_of(function, "")
        return {name: self.statistics[name] for name in names if name in self.statistics}

    @property
    def for_moments(self) -> dict[str, Definition]:
        model = self._graph.model
        if model.moments:
            return self.read_by(model.moments)
        declared = {name: self.statistics[name] for name in model.statistics}
        return declared or {f"mean_{name}": profile("mean", name) for name in self.observables}

    @property
    def needed(self) -> dict[str, Definition]:
        """The statistics that the moments and the markets read."""
        statistics = self.for_moments
        for price in self._graph.model.prices.values():
            statistics |= self.read_by(price.clears)
        return statistics

    def arguments(self, key: str) -> tuple[str, ...]:
        graph = self._graph
        if key in graph.in_time:
            return (graph.in_time[key].base,)
        return () if key in graph.given else graph.rules[key].arguments

    def reach(self, keys: Iterable[str]) -> tuple[int, int]:
        """The most periods that these quantities look back, and ahead."""
        back = ahead = 0
        for key in keys:
            behind, beyond = self.reach(self.arguments(key))
            kind, steps, _ = self._graph.in_time.get(key, ("", 0, ""))
            back = max(back, behind + steps * (kind != "lead"))
            ahead = max(ahead, beyond + steps * (kind == "lead"))
        return back, ahead

    def behind(self, keys: Iterable[str]) -> list[str]:
        """These quantities, and all that they read in turn."""
        found = list(dict.fromkeys(keys))
        for key in found:  # which grows
            found += [name for name in self.arguments(key) if name not in found]
        return found

    def looks_along(self, keys: Iterable[str]) -> bool:
        return any(key in self._graph.in_time for key in self.behind(keys))

    def _sources(self, keys: Iterable[str]) -> Iterator[str]:
        for key in (key for key in keys if key not in self._graph.fixed):
            if key.isidentifier() and not self.looks_along([key]):
                yield key
            else:
                yield from self._sources(self.arguments(key))

    @property
    def recorded(self) -> list[str]:
        """What a panel needs, for every statistic to be computed from it."""
        read = [key for d in self.statistics.values() for key in d.sample.reads]
        return list(dict.fromkeys(self._sources([*self.observables, *read])))
