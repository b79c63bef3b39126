"""A solution at the states that a user asks about."""

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.errors import InputError
from hpcmodels.own.economy import Economy
from hpcmodels.own.lotteries import not_among
from hpcmodels.own.solving.solver import Solution
from hpcmodels.protocol.settings import suggestion


def _columns(economy: Economy, at: pd.DataFrame) -> dict[str, Array]:
    needed = [*["period"] * bool(economy.model.periods), *economy.nodes, *economy.graph.seen]
    for name in (name for name in at if name not in needed):
        raise InputError(f'at has "{name}", which is no state. {suggestion(str(name), needed)}')
    for name in (name for name in needed if name not in at):
        raise InputError(f'at lacks "{name}". It needs: {", ".join(needed)}.')
    columns = {}
    for name in needed:
        values = pd.to_numeric(at[name], errors="coerce").to_numpy(float, na_value=np.nan)
        for value in at[name][~np.isfinite(values)]:
            raise InputError(f"at has {name} = {value!r}, which is not a finite number.")
        columns[name] = values
    last = (economy.model.periods or 1) - 1
    for period in set(columns.get("period", ())) - set(range(last + 1)):
        raise InputError(f"at has period = {period:g}, but periods run from 0 to {last}.")
    for name in (name for name in economy.nodes if name not in economy.graph.grids):
        nodes, (positions, _) = economy.nodes[name], economy.nearest(name, columns[name])
        for value in columns[name][~np.isclose(nodes[positions], columns[name], 1e-5, 1e-6)]:
            raise InputError(f"at has {name} = {value:g}{not_among(name, nodes)}.")
        columns |= economy.at_positions(name, positions)
    return columns


@np.errstate(all="ignore")
def policy_at(solution: Solution, at: pd.DataFrame) -> pd.DataFrame:
    economy, columns = solution.economy, _columns(solution.economy, at)
    periods = columns.pop("period", np.zeros(len(at))).astype(int)
    shape = len(at), economy.options
    found = {name: np.empty(shape) for name in (*economy.graph.amounts, "probability", "value")}
    for period in np.unique(periods):
        here = periods == period
        menu = solution.menu(int(period), {name: values[here] for name, values in columns.items()})
        results = {"probability": menu.weigh(economy.taste_shock)[1], "value": menu.values}
        for name, values in (menu.amounts | results).items():
            found[name][here] = values.T
    points, options = np.nonzero(found["value"] > -np.inf)
    new = {name: values[points, options] for name, values in found.items()}
    new |= economy.choices_of(options)
    order = [*economy.model.choices, "probability", "value"]
    return at.iloc[points].reset_index(drop=True).assign(**{name: new[name] for name in order})
