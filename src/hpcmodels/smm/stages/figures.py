"""The report's chapters on estimation and on sweeps."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.protocol.engine import Tables
from hpcmodels.report.content import Chapter, Plot, Table
from hpcmodels.report.style import DATA, GREY, MODEL

_MOST_ROWS = 200  # of a sweep, in the report


def _draw_fit(fit: pd.DataFrame, figure: Any) -> None:
    axes = figure.subplots()
    axes.bar(fit["moment"], fit["residual"], color=MODEL)
    axes.tick_params(axis="x", rotation=90, labelsize=7.5)
    axes.set(ylabel="Weighted residual", xmargin=0.01)


def _draw_path(path: pd.DataFrame, figure: Any) -> None:
    axes = figure.subplots()
    for level, rows in path.groupby("level", sort=False):
        (line,) = axes.plot(
            rows.index + 1, rows["objective"].cummin().ffill(), label=f"Best at {level}"
        )
        axes.plot(rows.index + 1, rows["objective"], ".", ms=2.5, alpha=0.4, color=line.get_color())
    axes.set(
        xlabel="Evaluation",
        ylabel="Objective",
        yscale="log" if path["objective"].max() > 0 else "linear",
    )
    axes.legend()


def _draw_slices(slices: pd.DataFrame, figure: Any) -> None:
    groups = slices.groupby("parameter", sort=False)
    columns = min(len(groups), 4)
    for number, (name, rows) in enumerate(groups, 1):
        axes = figure.add_subplot(math.ceil(len(groups) / columns), columns, number)
        ordered = rows.sort_values("value")
        axes.plot(ordered["value"], ordered["objective"], "o-", ms=3.5, color=MODEL)
        best = ordered[ordered["objective"] == ordered["objective"].min()]
        axes.plot(best["value"], best["objective"], "o", ms=5, color=DATA)
        axes.set_title(name, fontsize=9)
        axes.tick_params(labelsize=7.5)
        axes.locator_params(nbins=3)


def _size(panels: int) -> tuple[float, float]:
    return 9, 0.8 + 1.8 * math.ceil(panels / 4)


def _slices_plot(name: str, caption: str, slices: pd.DataFrame) -> Plot:
    size = _size(slices["parameter"].nunique())
    return Plot(name, caption, functools.partial(_draw_slices, slices), size)


def _draw_profiles(profiles: pd.DataFrame, intervals: pd.DataFrame, figure: Any) -> None:
    _draw_slices(profiles, figure)
    for axes, row in zip(figure.axes, intervals.to_dict("records"), strict=True):
        fits = profiles[profiles["parameter"] == row["parameter"]]
        if (fits["z"] > 0).any():
            far = fits.nlargest(1, "z").iloc[0]
            lowest = fits.loc[fits["z"] == 0, "objective"].iloc[0]
            values = np.linspace(fits["value"].min(), fits["value"].max(), 101)
            rise = np.square((values - row["estimate"]) / row["std_error"] / far["z"])
            axes.set_ylim(axes.get_ylim())
            axes.plot(values, lowest + rise * (far["objective"] - lowest), "--", color=GREY, lw=1)
            axes.axvspan(row["low"], row["high"], color=MODEL, alpha=0.12, lw=0)


def _draw_sensitivity(sensitivity: pd.DataFrame, fit: pd.DataFrame, figure: Any) -> None:
    units = fit["std_error"] if (fit["std_error"] > 0).all() else fit["data"].abs()
    matrix = sensitivity.set_index("moment").T * units.to_numpy()
    axes = figure.subplots()
    scaled = matrix.div(matrix.abs().max(axis=1), axis=0).to_numpy(dtype=float)
    image = axes.imshow(scaled, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    axes.set_xticks(range(matrix.shape[1]), matrix.columns, rotation=90, fontsize=7.5)
    axes.set_yticks(range(len(matrix)), matrix.index, fontsize=8)
    axes.grid(False)
    figure.colorbar(image, shrink=0.7).outline.set_edgecolor(GREY)


def _estimation(tables: Tables) -> Chapter:
    summary = tables["estimation_summary"].set_index("statistic")["value"]
    text = (
        f"The objective is {summary['objective']:.4g} after {summary['evaluations']:,.0f} "
        f"evaluations, of which {summary['failed_evaluations']:,.0f} failed. All other results "
        "use these estimates."
    )
    if math.isfinite(summary["objective_at_job_values"]):
        text += (
            f" At the job's own values the objective is {summary['objective_at_job_values']:.4g}."
        )
    if "converged" in summary:
        text += f" The search has {'' if summary['converged'] else 'not '}converged."
    estimates = tables["estimates"].filter(
        ["parameter", "estimate", "std_error", "simulation_error", "job_value"]
    )
    exhibits: list[Plot | Table] = [
        Table(
            "estimates",
            "Estimates, beside the values in the job.",
            estimates.rename(columns=lambda c: c.replace("_", " ")),
        ),
        Plot(
            "estimation_fit",
            "Model less data at the estimates. The objective is the sum of the squares.",
            functools.partial(_draw_fit, tables["estimation_fit"]),
            (9, 4.6),
        ),
        Plot(
            "search",
            "The search. Each level has an objective of its own.",
            functools.partial(_draw_path, tables["search_path"]),
        ),
    ]
    if "sensitivity" in tables:
        text = " ".join([text, *tables["inference_warnings"]["warning"]])
        exhibits += [
            Table(
                "inference",
                "The test of over-identifying restrictions.",
                tables["inference_summary"],
            ),
            _slices_plot(
                "objective_slices",
                "The objective around each estimate; the lowest point is marked.",
                tables["jacobian_slices"],
            ),
            Plot(
                "sensitivity",
                "How each estimate moves if a model's moment is too high by one standard error of "
                "its target (or by 1%, without those), over the largest in its row.",
                functools.partial(
                    _draw_sensitivity, tables["sensitivity"], tables["estimation_fit"]
                ),
                (9, 2.8 + 0.22 * len(estimates)),
            ),
        ]
    if "profile_intervals" in tables:
        intervals = tables["profile_intervals"]
        exhibits += [
            Table(
                "profile_intervals",
                "95% intervals from the objective's profile. An empty end was not found.",
                intervals.rename(columns=lambda c: c.replace("_", " ")),
            ),
            Plot(
                "objective_profile",
                "The objective along each parameter, with the others fitted again. The band is "
                "the 95% interval, and the dashed curve is what the standard error implies.",
                functools.partial(_draw_profiles, tables["objective_profile"], intervals),
                _size(len(intervals)),
            ),
        ]
    return Chapter("Estimation", text, exhibits)


def _sweep(sweep: pd.DataFrame) -> Chapter:
    values = sweep.drop(columns=["objective", "failure"])
    exhibits: list[Plot | Table] = []
    if sweep["objective"].notna().any() and len(values.columns):
        best = values.loc[sweep["objective"].idxmin()]
        # One-at-a-time slices pass through the first row; a grid's go through its best.
        through = values.iloc[0] if ((values != values.iloc[0]).sum(axis=1) <= 1).all() else best
        slices = [
            pd.DataFrame(
                {"parameter": name, "value": values[name], "objective": sweep["objective"]}
            )[np.isclose(values.drop(columns=name), through.drop(name), equal_nan=True).all(axis=1)]
            for name in values
        ]
        exhibits.append(
            _slices_plot(
                "sweep",
                "The objective along each parameter, with the others held.",
                pd.concat(slices),
            )
        )
    if len(values.columns) <= 6:
        exhibits.append(
            Table(
                "sweep",
                f"The first {min(len(sweep), _MOST_ROWS)} vectors.",
                sweep.head(_MOST_ROWS).dropna(axis=1, how="all"),
            )
        )
    return Chapter(
        "Sweep",
        f"{len(sweep):,} parameter vectors. Their moments are in tables/sweep_moments.csv.",
        exhibits,
    )


def chapters(tables: Tables) -> list[Chapter]:
    estimation = [_estimation(tables)] if "estimates" in tables else []
    return estimation + ([_sweep(tables["sweep"])] if "sweep" in tables else [])
