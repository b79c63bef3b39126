"""The `simulate` stage, and the smaller simulation that an estimation repeats."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund.calibration import VARIANTS
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.moments.targets import GIPS
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.simulation.experiments import Results, run_experiments
from hpcmodels.models.fund.solver.problem import problem
from hpcmodels.models.fund.studies.economies import NOT_VIABLE, featured, solved_economies, unviable
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.model import Findings
from hpcmodels.smm.stages.evaluation import Measured, fit_table
from hpcmodels.solve.drivers.fixed_point import convergence_path

_MOST_AT_LIMIT = 0.1  # percent
_SUMMARY = [
    "debt_to_gdp_pct",
    "spread_pct",
    "default_rate_pct",
    "relative_sd_consumption",
    "effort",
]
_WAVE = ["default_pct", "excluded_pct", "ever_defaulted_pct"]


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


def _fit(settings: Settings, market: Results) -> pd.DataFrame:
    """All the data are shown, and not only those matched. A job's own never mix with GIPS."""
    fit = fit_table(settings.estimation, market.statistics, market.noise())
    if settings.estimation.targets:
        return fit.assign(data=fit["data"].fillna(fit["moment"].map(settings.observed)))
    return fit.assign(data=fit["moment"].map(settings.observed or GIPS))


def simulate(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    economies, reasons = solved_economies(settings, policies), unviable(settings, policies)
    results = {
        name: run_experiments(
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
    summary = wide.T[_SUMMARY].reindex([*results, *reasons]).rename_axis("economy")
    notes = [NOT_VIABLE if name in reasons else "" for name in summary.index]
    tables = {
        "summary": summary.assign(note=notes).reset_index(),
        "statistics": long.dropna().reset_index(),
        "moments": _fit(settings, results["imd"]),
        "convergence": _convergence(settings, policies),
    } | _path_tables(settings, results)
    if visited := {n: r.ergodic_set for n, r in results.items() if len(r.ergodic_set)}:
        tables["ergodic_set"] = _stacked(visited, "economy", "row").drop(columns="row")
    # The built-in job includes one such contract to show this, which needs no warning.
    warnings = [reasons[n] for n in reasons if not VARIANTS[n].changes]
    if (share := results["imd"].statistics["at_debt_limit_pct"]) > _MOST_AT_LIMIT:
        warnings.append(
            f"with defaultable debt, countries borrow all that the grid allows in {share:.2g}% of "
            "periods with market access. Raise grid.max_debt, and grid.debts with it."
        )
    return Findings(tables, warnings=warnings)


def measure(settings: Settings, engine: Engine) -> Measured:
    """One evaluation for estimation: the market economy alone. Its size is in country-periods."""
    policies = engine.solve(problem(settings, ["imd"]))
    size = settings.simulation.countries * settings.simulation.periods
    results = run_experiments(Economy(settings), policies, engine)
    return Measured(results.statistics, size, results.noise)
