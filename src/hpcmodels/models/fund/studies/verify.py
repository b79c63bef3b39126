"""The `verify` stage: the solution against the plain twin, and against finer grids."""

import pandas as pd
import pydantic

from hpcmodels.errors import InputError
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.settings import Settings
from hpcmodels.models.fund.simulation.experiments import run_experiments
from hpcmodels.models.fund.solver.contract_solution import is_viable, read_contract
from hpcmodels.models.fund.solver.problem import problem
from hpcmodels.models.fund.studies import accuracy, welfare
from hpcmodels.models.fund.studies.economies import featured, solved_economies
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.model import Findings
from hpcmodels.protocol.settings import with_overrides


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
        solution = policies if other is settings else engine.solve(problem(other, names))
        for name in names:
            economy = Economy(other, name)
            if name != "imd" and not is_viable(read_contract(solution, name)):
                continue
            found = run_experiments(economy, solution, engine).statistics
            if name != "imd":
                found["gain_pct"] = welfare.gains(economy, solution)["gain_pct"]["average"]
            columns[label] |= {(name, statistic): value for statistic, value in found.items()}
    frame = pd.DataFrame(columns).dropna(how="all")
    return frame.rename_axis(["economy", "statistic"]).reset_index()


def verify(settings: Settings, policies: Arrays, engine: Engine) -> Findings:
    economies = [e for e in solved_economies(settings, policies).values() if e.name != "first_best"]

    def check(economy: Economy) -> list[tuple[object, ...]]:
        checks = accuracy.market_checks if economy.variant.is_market else accuracy.contract_checks
        return [(economy.name, *row) for row in checks(economy, policies)]

    found = engine.spread(check, economies, "plain solver")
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
