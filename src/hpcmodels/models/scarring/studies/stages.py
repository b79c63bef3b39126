"""The `simulate` and `verify` stages of the scarring model."""

from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.scarring.beliefs import belief_types
from hpcmodels.models.scarring.calibration import EGM_DELTAS, FEWER_DELTAS
from hpcmodels.models.scarring.economy import economies
from hpcmodels.models.scarring.moments import tables
from hpcmodels.models.scarring.moments.definitions import group_sums, measured
from hpcmodels.models.scarring.settings import Settings
from hpcmodels.models.scarring.simulation.cases import case_pieces, case_sums, simulate_cases
from hpcmodels.models.scarring.simulation.lives import live
from hpcmodels.models.scarring.simulation.panels import panel_files
from hpcmodels.models.scarring.solver import backward
from hpcmodels.models.scarring.solver.policies import open_policy
from hpcmodels.models.scarring.solver.replay import Replay
from hpcmodels.models.scarring.studies import accuracy
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.protocol.model import Findings
from hpcmodels.protocol.settings import with_overrides
from hpcmodels.smm.stages.evaluation import fit_table

# The loss that fails a check, in percent of value. The grid method may lose only by rounding.
LIMITS = {"grid": ("worst", 1e-9), "egm": ("p99", 0.1)}


def simulate(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    cases, educations = case_pieces(settings, lambda _: policies, ""), settings.study.educations

    def work(number: int, group: Engine) -> Any:
        """The cases, and beside them the lives behind each education's moments."""
        if number < cases.count:
            return cases.work(number, group)
        return group_sums(settings, educations[number - cases.count], group)

    results = engine.farm(Pieces("simulate", cases.count + len(educations), work), widen=True)
    sums = case_sums(settings, results[: cases.count])
    moments, _, noise = measured(settings, results[cases.count :])
    return Findings(
        {
            "regressions": tables.consumption_regressions(settings, sums),
            "future_income": tables.income_regressions(settings, sums),
            "profiles": tables.profiles(settings, sums),
            "outcomes": tables.outcomes(settings, sums),
            "moments": fit_table(settings.estimation, moments, noise() if noise else None),
        },
        files=panel_files(settings, policies, engine.team) if settings.simulation.panel else {},
    )


def _against_plain(settings: Settings, policies: Arrays, engine: Engine) -> pd.DataFrame:
    cases = economies(settings)

    def work(number: int, group: Engine) -> dict[str, Any]:
        economy = cases[number]
        delta = float(
            economy.deltas[economy.nearest_delta(np.array(economy.group.job_destruction))]
        )
        policy = open_policy(economy, policies, Team(threads=group.team.threads))
        losses = accuracy.losses(policy, delta, settings.verify.problems)
        spread = np.percentile(losses, [50, 99, 100]).tolist()
        labels = {"variant": economy.variant, "education": economy.education, "delta": delta}
        return (
            labels
            | {"states": len(losses)}
            | dict(zip(("median", "p99", "worst"), spread, strict=True))
        )

    return pd.DataFrame(engine.farm(Pieces("search", len(cases), work)))


def _other_method(settings: Settings) -> Settings:
    other, deltas = (
        ("egm", EGM_DELTAS) if settings.grid.method == "grid" else ("grid", FEWER_DELTAS)
    )
    given = settings.grid.deltas
    chosen = given if given and len(given) <= len(deltas) else deltas
    result = with_overrides(settings, {"grid.method": other, "grid.deltas": chosen})
    economies(result)  # refuses unusable grids before any work is done
    return result


def _between_methods(
    settings: Settings, other: Settings, policies: Arrays, engine: Engine
) -> pd.DataFrame:
    columns = {}
    for version, source in ((settings, lambda _: policies), (other, Replay)):
        sums = simulate_cases(version, source, engine, version.grid.method)
        table = tables.consumption_regressions(version, sums)
        columns[version.grid.method] = table["coefficient"]
    grid, egm = columns["grid"], columns["egm"]
    return table.loc[:, :"term"].assign(grid=grid, egm=egm, change=egm - grid)  # type: ignore[misc]


def verify(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    with engine.team.together():
        other = _other_method(settings) if settings.verify.other_method else None
    results = {"accuracy": _against_plain(settings, policies, engine)}
    if other:
        results["methods"] = _between_methods(settings, other, policies, engine)
    column, limit = LIMITS[settings.grid.method]
    loss = results["accuracy"][column].max(skipna=False)
    if loss <= limit:
        return Findings(results)
    return Findings(
        results,
        f"the policies lose {loss:.3g}% of the value that a full search finds ({column}); "
        f"the limit is {limit:g}%. See tables/accuracy.csv.",
    )


def warm_up() -> None:
    tiny = {"deltas": [0.05], "match": 2, "baseline_productivity": 3, "egm_cash": 10}
    for method in ("grid", "egm"):
        study = {"educations": ["low"], "variants": ["baseline"]}
        settings = Settings.model_validate({"grid": tiny | {"method": method}, "study": study})
        (economy,), policies = economies(settings), Engine().solve(backward.problem(settings))
        live(open_policy(economy, policies, Team()), belief_types([1.0]), range(1), 1)
