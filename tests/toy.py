"""A job of the toy model in a test's own folder, and what it should come to."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

from support import hpcmodels

MODEL = Path(__file__).with_name("toy_model.py")


def until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)


def multiples(scale=1, nodes=10, points=100):
    return scale * np.outer(np.arange(1, nodes + 1), np.arange(1, points + 1))


class Toy:
    def __init__(self, folder, monkeypatch):
        self.control, self.job, self.out = folder, folder / "toy.toml", folder / "runs" / "toy"
        monkeypatch.chdir(folder)
        monkeypatch.setenv("TOY_CONTROL", str(folder))
        monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
        self.write()

    def write(self, text="", model="MODEL"):
        self.job.write_text(f'model = "{MODEL}:{model}"\n{text}\n')

    def command(self, name, *arguments, **options):
        return hpcmodels(name, self.job, *arguments, **options)

    def tell(self, order):
        (path := self.control / order).touch()
        return path

    def trace(self):
        """Each piece of work that was begun, with the number of its ranks."""
        path = self.control / "trace"
        return [line.split() for line in path.read_text().splitlines()] if path.exists() else []

    def begun(self, stage="solve"):
        pieces = (piece.rpartition("-") for piece, _ in self.trace())
        return sorted(int(number) for name, _, number in pieces if name == stage)

    def unfinished(self, suffix=".zarr"):
        (store,) = self.out.glob(f"work/solve-*/policies{suffix}")
        return store

    def totals(self):
        return pd.read_csv(self.out / "tables" / "totals.csv")["total"].tolist()
