"""Declaring a model of your own in one Python file. docs/own-model.md describes it."""

from hpcmodels.models.own.declaration import (
    Between,
    Consumption,
    Continuous,
    Discrete,
    Markov,
    Model,
    Options,
)
from hpcmodels.models.own.distributions import lognormal, normal
from hpcmodels.solve.markov import rouwenhorst, tauchen

__all__ = [
    "Between",
    "Consumption",
    "Continuous",
    "Discrete",
    "Markov",
    "Model",
    "Options",
    "lognormal",
    "normal",
    "rouwenhorst",
    "tauchen",
]
