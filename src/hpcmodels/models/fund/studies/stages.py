"""The `simulate`, `compare` and `verify` stages of the sovereign-debt model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pydantic

from hpcmodels.errors import InputError
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.simulation.experiments import Experiments, Results, simulator
from hpcmodels.models.fund.solver import problem
from hpcmodels.models.fund.solver.contract import is_viable, read_contract
from hpcmodels.models.fund.studies import accuracy, welfare
from hpcmodels.models.fund.studies.estimation import GIPS
from hpcmodels.models.fund.variants import VARIANTS
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.model import Findings
from hpcmodels.protocol.settings import with_overrides
from hpcmodels.smm.stages.evaluation import Measured, fit_table
from hpcmodels.solve.drivers.fixed_point import convergence_path

NOT_VIABLE = "no viable contract exists"
_MOST_AT_LIMIT = 0.1  # percent
_SUMMARY = [
    "debt_to_gdp_pct",
    "spread_pct",
    "default_rate_pct",
    "relative_sd_consumption",
    "effort",
]
_WAVE = ["default_pct", "excluded_pct", "ever_defaulted_pct"]


def solved_economies(settings: Settings, policies: Arrays) -> dict[str, Economy]:
    """The job's economies that have an allocation."""
    return {
        name: Economy(settings, name)
        for name in settings.study.economies
        if not VARIANTS[name].is_contract or is_viable(read_contract(policies, name))
    }


def featured(economies: Mapping[str, Economy]) -> list[str]:
    """Those whose paths are simulated and drawn: defaultable debt, and the first contract."""
    return ["imd", *[name for name in economies if VARIANTS[name].is_contract][:1]]


def _unviable(settings: Settings, policies: Arrays) -> dict[str, str]:
    reasons: dict[str, str] = {}
    for name in settings.study.economies:
        if VARIANTS[name].is_contract:
            contract = read_contract(policies, name)
            crossed = contract.lowest_weight > contract.highest_weight
            if crossed.any():
                reasons[name] = (
                    f'{NOT_VIABLE} for "{name}": in {crossed.sum()} of {crossed.size} states, what '
                    "keeps the country in leaves the Fund less than parameters.lender_outside."
                )
    return reasons


def _run(
    economy: Economy, policies: Arrays, engine: Engine, names: tuple[str, ...] = (), panel: str = ""
) -> Results:
    experiments = Experiments(simulator(economy, policies), names)
    totals = engine.simulate(experiments.population(), f"simulate {economy.name}", panel)
    return experiments.results(totals)


def _stacked(frames: Mapping[Any, pd.DataFrame], *keys: str) -> pd.DataFrame:
    return pd.concat(frames, names=list(keys)).reset_index()


def _path_tables(settings: Settings, results: Mapping[str, Results]) -> dict[str, pd.DataFrame]:
    paths = {(e, name): p for name, found in results.items() for e, p in found.paths.items()}
    tables = {"paths": _stacked(paths, "experiment", "economy")} if paths else {}
    if ("counterfact", "imd") in paths:
        data = settings.onset.model_dump()
        onset = {name: p.loc[0, list(data)] for (e, name), p in paths.items() if e == "counterfact"}
        frame = pd.DataFrame(onset).assign(data=data.values())
        tables["crisis_onset"] = frame.rename_axis("statistic").reset_index()
        tables["default_wave"] = paths["counterfact", "imd"][_WAVE].reset_index()
    return tables


def _convergence(settings: Settings, policies: Arrays) -> pd.DataFrame:
    paths = {name: convergence_path(policies, name) for name in settings.study.economies}
    rows = [(name, *step) for name, path in paths.items() for step in enumerate(path, 1)]
    return pd.DataFrame(rows, columns=["economy", "iteration", "change"])


def _fit(settings: Settings, statistics: Mapping[str, float]) -> pd.DataFrame:
    """All the data are shown, and not only those matched. A job's own never mix with GIPS."""
    fit = fit_table(settings.estimation, statistics)
    if settings.estimation.targets:
        return fit.assign(data=fit["data"].fillna(fit["moment"].map(settings.observed)))
    return fit.assign(data=fit["moment"].map(settings.observed or GIPS))


def simulate(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    economies, unviable = solved_economies(settings, policies), _unviable(settings, policies)
    results = {
        name: _run(
            economy,
            policies,
            engine,
            tuple(settings.paths.experiments) if name in featured(economies) else (),
            f"panel_{name}" if settings.simulation.panel else "",
        )
        for name, economy in economies.items()
        if name != "first_best"  # its consumption falls for ever, so it has no long run
    }
    wide = pd.DataFrame({name: found.statistics for name, found in results.items()})
    long = wide.rename_axis(index="statistic", columns="economy").unstack().rename("value")
    summary = wide.T[_SUMMARY].reindex([*results, *unviable]).rename_axis("economy")
    notes = [NOT_VIABLE if name in unviable else "" for name in summary.index]
    tables = {
        "summary": summary.assign(note=notes).reset_index(),
        "statistics": long.dropna().reset_index(),
        "moments": _fit(settings, results["imd"].statistics),
        "convergence": _convergence(settings, policies),
    } | _path_tables(settings, results)
    if visited := {n: r.ergodic_set for n, r in results.items() if len(r.ergodic_set)}:
        tables["ergodic_set"] = _stacked(visited, "economy", "row").drop(columns="row")
    # The built-in job includes one such contract to show this, which needs no warning.
    warnings = [unviable[n] for n in unviable if not VARIANTS[n].changes]
    if (share := results["imd"].statistics["at_debt_limit_pct"]) > _MOST_AT_LIMIT:
        warnings.append(
            f"with defaultable debt, countries borrow all that the grid allows in {share:.2g}% of "
            "periods with market access. Raise grid.max_debt, and grid.debts with it."
        )
    return Findings(tables, warnings=warnings)


def compare(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    with engine.team.together():
        if settings.parameters.risk_aversion != 1:
            raise InputError("welfare gains need log utility: parameters.risk_aversion = 1.")
        economies = solved_economies(settings, policies)
        gains = {name: welfare.gains(economy, policies) for name, economy in economies.items()}
    for name in _unviable(settings, policies):
        gains[name] = gains["imd"].assign(
            gain_pct=np.nan, debt_capacity=np.nan, debt_capacity_to_gdp_pct=np.nan, note=NOT_VIABLE
        )
    by_state = _stacked({n: gains[n] for n in settings.study.economies}, "variant", "state")
    average = by_state[by_state["state"] == "average"].rename(columns={"variant": "economy"})
    summary = engine.earlier("simulate")["summary"].drop(columns="note")
    side_by_side = average[["economy", "gain_pct"]].merge(summary, how="left")
    tables = {
        "economies": side_by_side.assign(
            note=np.where(average["gain_pct"].isna(), average["note"], "")
        ),
        "welfare": by_state,
    }
    for name in featured(economies)[1:]:
        tables["decomposition"] = welfare.decomposition(economies[name], policies, engine)
    return Findings(tables)


def _finer(settings: Settings, name: str) -> Settings:
    changes = {f"grid.{name}": 2 * getattr(settings.grid, name) - 1, "solver.start_from": None}
    try:
        return with_overrides(settings, changes)
    except pydantic.ValidationError:
        raise InputError(
            f"twice as many grid.{name} would be past the limit. Set verify.finer = false."
        ) from None


def _finer_grids(settings: Settings, policies: Arrays, engine: Engine) -> pd.DataFrame:
    names = featured(solved_economies(settings, policies))
    grids = {"model": settings} | {
        f"finer_{grid}": _finer(settings, grid) for grid in ("debts", "weights")[: len(names)]
    }
    columns: dict[str, dict[tuple[str, str], float]] = {label: {} for label in grids}
    for label, other in grids.items():
        solution = policies if other is settings else engine.solve(problem.problem(other, names))
        for name in names:
            economy = Economy(other, name)
            if name != "imd" and not is_viable(read_contract(solution, name)):
                continue
            found = _run(economy, solution, engine).statistics
            if name != "imd":
                found["gain_pct"] = welfare.gains(economy, solution)["gain_pct"]["average"]
            columns[label] |= {(name, statistic): value for statistic, value in found.items()}
    frame = pd.DataFrame(columns).dropna(how="all")
    return frame.rename_axis(["economy", "statistic"]).reset_index()


def verify(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    economies = [e for e in solved_economies(settings, policies).values() if e.name != "first_best"]

    def check(number: int, _: Team) -> list[tuple[object, ...]]:
        economy = economies[number]
        checks = accuracy.market_checks if economy.variant.is_market else accuracy.contract_checks
        return [(economy.name, *row) for row in checks(economy, policies)]

    found = engine.team.farm(len(economies), check, engine.progress("plain solver"))
    columns = ["economy", "check", "points", "worst_gap", "limit"]
    gaps = pd.DataFrame([row for rows in found for row in rows], columns=columns)
    tables = {"accuracy": gaps}
    if settings.verify.finer:
        tables["finer_grids"] = _finer_grids(settings, policies, engine)
    for row in gaps[~(gaps["worst_gap"] <= gaps["limit"])].itertuples():
        return Findings(
            tables,
            f'in the economy "{row.economy}" the plain solver moves {row.check} by '
            f"{row.worst_gap:.2g}; the limit is {row.limit:.2g}. See tables/accuracy.csv.",
        )
    return Findings(tables)


def measure(settings: Settings, engine: Engine) -> Measured:
    """One evaluation for estimation: the market economy alone. Its size is in country-periods."""
    policies = engine.solve(problem.problem(settings, ["imd"]))
    size = settings.simulation.countries * settings.simulation.periods
    return Measured(_run(Economy(settings), policies, engine).statistics, size)


def warm_up() -> None:
    tiny = {
        "productivity": {"nodes": 2},
        "grid": {"debts": 5, "weights": 11},
        "solver": {"tolerance": 1e-2, "fund_tolerance": 1e-2},
        "parameters": {"taste_shock": 0.01},
        "simulation": {"countries": 1},
        "study": {"economies": ["one_sided"]},
    }
    settings, engine = Settings.model_validate(tiny), Engine(Team())
    policies = engine.solve(problem.problem(settings))
    for name in settings.study.economies:
        _run(Economy(settings, name), policies, engine)
