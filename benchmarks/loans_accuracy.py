"""The loan moments' noise over seeds, their bias, and their smoothness in the parameters.

Gaps are in the data's standard errors. `curves` draws docs/figures/smoothness.png.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from loans import AS_IN_THE_PAPER
from measure import row, run_parts

from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.simulation import methods, paths
from hpcmodels.models.loans.solver import backward
from hpcmodels.models.loans.studies import stages
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import with_overrides
from hpcmodels.report import style
from hpcmodels.report.content import Plot

SEEDS = range(1, 21)
ERRORS = pd.Series({name: error for name, (_, error) in Settings().estimation.data.items()})
PICTURE = Path(__file__).parents[1] / "docs" / "figures" / "smoothness.png"
REACH = {"frisch": 0.03, "low_cost": 0.003, "log10_disutility": 0.15}
KEY = {
    "share_before_24500": "Below, 2002-04, %",
    "share_before_25000": "Above, 2002-04, %",
    "share_after_34500": "Below, 2005-07, %",
    "share_after_35000": "Above, 2005-07, %",
    "bunching_ratio_debt_q4_over_q1": "Debt ratio",
    "bunching_persistence": "Persistence",
}


def economy(changes: dict) -> Economy:
    return Economy(with_overrides(Settings(), changes))


def noise(second: float) -> None:
    engine, found, stated = Engine(), [], []
    policies = engine.solve(backward.problem(economy({})))
    for seed in SEEDS:
        sums = engine.simulate(paths.population(economy({"simulation.seed": seed}), policies))
        found.append(methods.moments_of(sums))
        stated.append(np.linalg.norm(sums.noise(methods.moments_of), axis=0))
    found = pd.DataFrame(found)
    size, ratio = found.std() / ERRORS, np.mean(np.square(stated), axis=0) ** 0.5 / found.std()
    row(
        f"Noise over {len(SEEDS)} seeds, in the data's standard errors",
        f"{size.median():.2f} for the median moment, {size.max():.2f} for the worst",
        "0.5, 1.5",
    )
    row(
        "`simulation_error` over that noise",
        f"{ratio.median():.2f} at the median, from {ratio.min():.2f} to {ratio.max():.2f}",
    )
    plain = economy({"simulation.people": 16_000_000, "simulation.variance_reduction": False})
    sums, jackknife = methods.statistics_and_noise(plain, policies, engine)
    error = (np.square(jackknife).sum(axis=0) + found.var() / len(SEEDS)) ** 0.5
    gaps = ((found.mean() - pd.Series(methods.moments_of(sums))) / error).abs()
    row(
        "Their mean against 16 million plain lives, in standard errors of the gap",
        f"{(gaps**2).mean() ** 0.5:.1f} in root mean square, {gaps.max():.1f} at worst",
    )


def curves(second: float) -> None:
    def along(name: str, changes: dict) -> pd.DataFrame:
        values = getattr(Settings().parameters, name) + REACH[name] * np.linspace(-1, 1, 7)
        jobs = (with_overrides(Settings(), changes | {f"parameters.{name}": x}) for x in values)
        return pd.DataFrame([stages.measure(job, Engine()).moments for job in jobs], values)

    methods_ = {"Linear in hours, plain simulation": AS_IN_THE_PAPER, "The defaults": {}}
    found = {(n, label): along(n, changes) for n in REACH for label, changes in methods_.items()}

    def draw(figure) -> None:
        panels = figure.subplots(len(KEY), len(REACH), sharex="col", sharey="row")
        for line, (moment, title) in zip(panels, KEY.items(), strict=True):
            line[0].set_ylabel(title)
            for axes, name in zip(line, REACH, strict=True):
                for label, colour in zip(methods_, (style.GREY, style.MODEL), strict=True):
                    axes.plot(found[name, label][moment], ".-", color=colour, label=label)
        for axes, name in zip(panels[-1], REACH, strict=True):
            axes.set_xlabel(name)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)

    PICTURE.write_bytes(style.render(Plot("smoothness", "", draw, size=(8, 9)))["png"])


if __name__ == "__main__":
    run_parts(__doc__, noise, curves)
