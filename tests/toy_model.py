"""A model small enough to start many times: unit n holds the multiples of n + 1.

Tests steer it through a folder named by TOY_CONTROL. Each piece of work logs itself in `trace`, and
a file `fail-solve-3`, `kill-solve-3` or `wait-solve-3` makes that piece fail, die or wait.
"""

import dataclasses
import os
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd

from hpcmodels.io.stores.layout import Coordinate, Layout, Variable
from hpcmodels.protocol import settings as shared
from hpcmodels.protocol.engine import Pieces
from hpcmodels.protocol.model import Findings, Model, Study
from hpcmodels.solve.drivers.backward import BackwardInduction
from hpcmodels.solve.drivers.independent import IndependentUnits


class Grid(shared.Section):
    nodes: int = 10
    points: int = 100


class Parameters(shared.Section):
    scale: int = 1


class Settings(shared.Settings):
    grid: Grid = Grid()
    parameters: Parameters = Parameters()


def _begin(piece, team):
    if not (team.leads and (folder := os.environ.get("TOY_CONTROL"))):
        return
    with open(Path(folder, "trace"), "a") as trace:
        print(piece, team.size, file=trace)
    if Path(folder, f"fail-{piece}").exists():
        raise RuntimeError(f"{piece} was told to fail")
    if Path(folder, f"kill-{piece}").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    deadline = time.monotonic() + 300
    while Path(folder, f"wait-{piece}").exists() and time.monotonic() < deadline:
        time.sleep(0.05)


def _layout(grid, order):
    return Layout(
        sizes={"node": grid.nodes, "x": grid.points},
        variables={"policy": Variable(("node", "x"), "int32", "multiples")},
        units={f"node-{n}": (("policy", n),) for n in order},
        coordinates={"node": Coordinate(("node",), np.arange(grid.nodes))},
    )


def _multiples(settings, node):
    x = np.arange(1, settings.grid.points + 1, dtype="int32")
    return (settings.parameters.scale * (node + 1) * x)[None]


def independent(settings):
    def solve_unit(unit, team):
        node = int(unit.removeprefix("node-"))
        _begin(f"solve-{node}", team)
        return {("policy", node): _multiples(settings, node)}

    return IndependentUnits(_layout(settings.grid, range(settings.grid.nodes)), solve_unit)


def chained(settings):
    """The same arrays, each found from the next."""
    nodes = settings.grid.nodes

    def step(node, row, following, out, group):
        out["policy"][:] = following["policy"][0] - _multiples(settings, 0)[0]

    return BackwardInduction(
        _layout(settings.grid, reversed(range(nodes))),
        lambda: {"policy": _multiples(settings, nodes - 1)},
        step,
        (),
        frozenset({"policy"}),
    )


def simulate(settings, policies, engine):
    totals = [int(policies.chunk("policy", n).sum()) for n in range(settings.grid.nodes)]
    return Findings({"totals": pd.DataFrame({"total": totals})})


def _squares(stage, count):
    def pieces(settings):
        def work(number, engine):
            _begin(f"{stage}-{number}", engine.team)
            return settings.parameters.scale * number**2

        return Pieces("squares", count, work)

    return pieces


def _study(stage, count, **options):
    """If it `provides`, the sum of its squares becomes the scale."""
    pieces = _squares(stage, count)

    def run(settings, policies, engine):
        squares = engine.farm(pieces(settings))
        found = {"parameters.scale": sum(squares)} if options.get("provides") else {}
        return Findings({stage: pd.DataFrame({"square": squares})}, overrides=found)

    return Study(run, ("parameters",), stage, uses_policies=False, pieces=pieces, **options)


MODEL = Model(
    name="toy",
    title="Multiples",
    settings=Settings,
    problem=independent,
    solve_reads=("grid", "parameters"),
    studies={
        "simulate": Study(simulate, (), "totals"),
        "estimate": _study("estimate", 3, provides=True),
        "infer": _study("infer", 2, needs=("estimate",)),
        "starts": _study("starts", 5),
    },
    report=lambda settings, policies, tables: [],
)
CHAINED = dataclasses.replace(MODEL, problem=chained)
