"""Declaring a model of your own in one Python file. docs/own-model.md describes it."""

from hpcmodels.own.declaring.declaration import (
    Between,
    Consumption,
    Continuous,
    Discrete,
    EpsteinZin,
    Markov,
    Model,
    Options,
    Price,
)
from hpcmodels.own.declaring.distributions import lognormal, multivariate_normal, normal
from hpcmodels.own.declaring.statistics import (
    correlation,
    covariance,
    mean,
    quantile,
    regression,
    sd,
    total,
)
from hpcmodels.solve.chains import conditional_moments, rouwenhorst, tauchen

__all__ = [
    "Between",
    "Consumption",
    "Continuous",
    "Discrete",
    "EpsteinZin",
    "Markov",
    "Model",
    "Options",
    "Price",
    "conditional_moments",
    "correlation",
    "covariance",
    "lognormal",
    "mean",
    "multivariate_normal",
    "normal",
    "quantile",
    "regression",
    "rouwenhorst",
    "sd",
    "tauchen",
    "total",
]
