"""Six parameters in a narrow valley, whose moments have the same bits on any CPU."""

import math
import os
import random
import signal
from pathlib import Path
from typing import ClassVar

import pydantic

from hpcmodels.protocol import settings as shared
from hpcmodels.protocol.model import Model
from hpcmodels.smm.stages import settings as estimable
from hpcmodels.smm.stages.estimable import with_estimation
from hpcmodels.smm.stages.evaluation import Measured

NAMES = "abcdef"
_draw = random.Random(0).uniform
_ROWS = {f"m{i}": [1 + _draw(-0.3, 0.3) for _ in NAMES] for i in range(20)}


def moments(values):
    sums = {name: math.fsum(map(float.__mul__, row, values)) for name, row in _ROWS.items()}
    return {name: total + 0.1 * total * total for name, total in sums.items()}


Parameters = pydantic.create_model(
    "Parameters", __base__=shared.Section, **dict.fromkeys(NAMES, (float, 0.0))
)


class Estimation(estimable.Estimation):
    SEARCH: ClassVar = dict.fromkeys(NAMES, (0, 1))
    DATA: ClassVar = {n: (m + _draw(-0.02, 0.02), 0.01) for n, m in moments([0.4] * 6).items()}


class Settings(estimable.EstimableSettings):
    parameters: Parameters = Parameters()
    estimation: Estimation = Estimation()


def measure(settings, engine):
    """It leaves a line for each rank that takes part, and can kill itself after so many."""
    trace = Path(os.environ["VALLEY_TRACE"])
    if trace.exists() and trace.read_text().count("\n") == int(os.environ.get("KILL_AFTER", -1)):
        os.kill(os.getpid(), signal.SIGKILL)
    with trace.open("a") as file:
        file.write(f"{engine.team.size}\n")
    return Measured(moments([value for _, value in settings.parameters]))


MODEL = with_estimation(
    Model("valley", "A valley", Settings, None, ("parameters",), {}, lambda *_: [], stages=()),
    measure,
    (),
)
