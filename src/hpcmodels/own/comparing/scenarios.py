"""The `compare` stage: the job's parameters and named changes to them, on the same draws."""

from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.errors import InputError
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.own.comparing import welfare
from hpcmodels.own.declaring.settings import BASELINE, Settings
from hpcmodels.own.equilibrium.markets import Markets
from hpcmodels.own.simulating.census import Census, take_census
from hpcmodels.own.simulating.plans import expected_economy, make_plans
from hpcmodels.own.simulating.population import BATCHES
from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.protocol.model import Findings
from hpcmodels.simulate.statistics import jackknife

GAIN, VALUE_GAIN = "welfare_gain_pct", "welfare_gain_in_utility"


def _summary(markets: Markets, census: Census, engine: Engine) -> dict[str, Any]:
    return {
        "moments": engine.team.by_leader(census.moments),
        "noise": markets.noise(census).tolist(),
        "welfare": welfare.welfare(census.plans, engine).tolist(),
    }


def pieces(settings: Settings) -> Pieces:
    names = list(settings.compare.scenarios)
    if not names:
        raise InputError(
            "compare needs scenarios, each with the parameters that it changes, as in: "
            "compare.scenarios.patient = { discount = 0.98 }"
        )
    welfare.measure_of_gain(expected_economy(settings))

    def work(number: int, engine: Engine) -> dict[str, Any]:
        try:
            markets = Markets(settings.scenario(names[number]), engine, names[number])
            return _summary(markets, markets.in_batches(markets.cleared()), engine)
        except InputError as error:
            error.args = (f"in the scenario {names[number]}, {error}",)
            raise

    return Pieces("scenarios", len(names), work)


def compare(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    with engine.team.together():
        work = pieces(settings)
    others = engine.farm(work)
    plans = make_plans(settings, engine, stored=policies)
    census = take_census(plans, engine, batches=BATCHES)
    first = _summary(Markets(settings, engine), census, engine)
    found = {BASELINE: first} | dict(zip(settings.compare.scenarios, others, strict=True))

    gains = np.array([each["welfare"] for each in found.values()]) - first["welfare"]
    gain, error = gains[:, 0], np.linalg.norm(jackknife(gains[:, 1:].T), axis=0)
    row, warnings = VALUE_GAIN, []
    if name := welfare.measure_of_gain(plans.economy):
        if risk := plans.economy.risk:
            logs, slopes = welfare.homothetic(risk, plans.economy, gain + first["welfare"][0])
        else:
            logs, slopes = welfare.equivalents(plans, engine, name, gain)
        row, gain, error = GAIN, 100 * np.expm1(logs), 100 * np.exp(logs) * error / np.abs(slopes)
        warnings = [
            f"no change in {name} of less than 20 times is worth as much as {scenario}."
            for scenario, log in zip(found, logs, strict=True)
            if np.isnan(log)
        ]
    if plans.economy.risk and (plans.economy.model.beliefs or plans.economy.model.surprises):
        warnings.append(
            "under EpsteinZin, welfare is the value that people expect at the start. It leaves out "
            "surprises, and mistakes in their beliefs."
        )
    noises = {n: pd.DataFrame(f["noise"], columns=f["moments"].keys()) for n, f in found.items()}
    levels, errors = {}, {}
    for position, (scenario, each) in enumerate(found.items()):
        levels[scenario] = pd.Series({row: gain[position]} | each["moments"])
        apart = (noises[scenario] - noises[BASELINE]).pow(2).sum(skipna=False) ** 0.5
        errors[scenario] = pd.Series({row: error[position]} | apart.to_dict())
    rows = list(dict.fromkeys(moment for column in levels.values() for moment in column.index))
    tables = {
        name: pd.DataFrame(columns).reindex(rows).rename_axis("moment").reset_index()
        for name, columns in (("scenarios", levels), ("scenario_errors", errors))
    }
    return Findings(tables, warnings=warnings)
