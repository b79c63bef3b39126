"""Summaries, means in bins, and bunching."""

import functools
from collections.abc import Mapping, Sequence

from hpcmodels.data.arguments import Names, listed, reading_from
from hpcmodels.data.results import Out, Tables, save_all
from hpcmodels.empirics.expressions import words
from hpcmodels.empirics.figures import incomes as figures
from hpcmodels.empirics.figures.layout import size
from hpcmodels.empirics.options import choose, require_within
from hpcmodels.errors import InputError
from hpcmodels.io.tables.reader import Source, read_table
from hpcmodels.report.content import Plot
from hpcmodels.report.tables import to_latex


def summarize(
    file: Source,
    *,
    variables: Names = (),
    by: Names = (),
    weight: str | None = None,
    counts: bool = False,
    percentiles: float | Sequence[float] = (10, 50, 90),
    winsorize: float | Sequence[float] = (),
    keep: Names = (),
    sheet: str | int | None = None,
    id: str | None = None,
    time: Names | None = None,
    dates: str | None = None,
    out: Out = None,
) -> Tables:
    """Count, mean, s.d. and percentiles, by group: the table `summary`.

    With `counts`, a weight is a number of identical rows. `winsorize` is a percent for both tails,
    such as 2, or the two percentiles, such as (1, 95).
    """
    from hpcmodels.empirics.summary import summary_table

    reading, cutoffs = reading_from(locals()), listed(winsorize)
    for percent in (*listed(percentiles), *cutoffs):
        require_within("a percentile", percent, 0.0, 100.0)
    cutoffs += [100 - cutoffs[0]] if len(cutoffs) == 1 else []
    if cutoffs and (len(cutoffs) > 2 or cutoffs[0] >= cutoffs[1]):
        raise InputError("winsorize takes a percent below 50, or a lower and an upper percentile.")
    if counts and not weight:
        raise InputError("counts says what the weights are. Name their column with --weight.")
    variables, by, keep = map(listed, (variables, by, keep))
    summary = summary_table(
        read_table(file, words(*variables, *by, *keep, weight), reading=reading),
        variables,
        by=by,
        weight=weight,
        counts=counts,
        keep=keep,
        percentiles=sorted(set(listed(percentiles))),
        cutoffs=cutoffs,
    )
    latex = to_latex(summary.astype(dict.fromkeys(summary.columns[: len(set(by))], str)))
    return save_all(out, [file], {"summary": summary}, latex={"summary": latex})


def binscatter(
    file: Source,
    *,
    x: str,
    y: str,
    bins: int = 20,
    width: float | None = None,
    threshold: float | str | Mapping[int, float] | None = None,
    by: Names = (),
    weight: str | None = None,
    cluster: str | None = None,
    keep: Names = (),
    sheet: str | int | None = None,
    id: str | None = None,
    time: Names | None = None,
    dates: str | None = None,
    out: Out = None,
) -> Tables:
    """The mean of `y` in bins of `x`, with intervals and the density: the table `binscatter`.

    The `bins` hold equal numbers of rows, unless they have a `width`. With a `threshold` they are
    those of `bunching`: so many on each side of it.
    """
    from hpcmodels.empirics.binscatter import BinOptions, bin_means

    options, reading = choose(BinOptions, locals()), reading_from(locals())
    by, keep = listed(by), listed(keep)
    table = read_table(file, words(x, y, *by, *keep, weight, cluster), reading=reading)
    means = bin_means(
        table, x, y, options, threshold=threshold, by=by, weight=weight, cluster=cluster, keep=keep
    )
    draw = functools.partial(figures.binscatter, means, x, y, threshold is not None)
    groups = len(means.drop_duplicates(by)) if by else 1
    return save_all(out, [file], {"binscatter": means}, Plot("binscatter", "", draw, size(groups)))


def bunching(
    file: Source,
    *,
    threshold: float | str | Mapping[int, float],
    income: str = "income",
    by: Names = (),
    weight: str | None = None,
    width: float = 500.0,
    bins: int = 20,
    below: int = 5,
    above: int | None = None,
    polynomial: int | None = None,
    replications: int = 1000,
    seed: int = 1,
    window: float | None = None,
    against: str | None = None,
    keep: Names = (),
    sheet: str | int | None = None,
    id: str | None = None,
    time: Names | None = None,
    dates: str | None = None,
    out: Out = None,
) -> Tables:
    """Excess mass below a threshold: the tables `bunching` and `count_ratio`, by group, and `bins`.

    `threshold` is a number, the name of a column, or the threshold from each year on. The count
    ratio covers a `window` on each side. `count_ratio_fit` is its line `against` another variable.
    """
    from hpcmodels.empirics.bunching import BunchingOptions, excess_mass

    options, reading = choose(BunchingOptions, locals()), reading_from(locals())
    by, keep = listed(by), listed(keep)
    table = read_table(file, words(income, *by, *keep, weight, against), reading=reading)
    tables = excess_mass(
        table, income, threshold, options, by=by, weight=weight, against=against, conditions=keep
    )
    found = tables["bunching"]
    draw = functools.partial(figures.bunching, found, tables["bins"], below)
    plots = [Plot("bunching", "", draw, size(len(found)))]
    if by:
        height = 1.4 + 0.25 * min(len(found), figures.MOST_BARS)
        plots.append(
            Plot("bunching_bars", "", functools.partial(figures.bars, found), (7.0, height))
        )
    if against:
        ratios = tables["count_ratio"], tables["count_ratio_fit"]
        draw = functools.partial(figures.count_ratio, *ratios, against)
        plots.append(Plot("count_ratio_fit", "", draw, (7.0, 4.6)))
    lacking = {"bunching_bars", "count_ratio_fit"} - {plot.name for plot in plots}
    return save_all(out, [file], tables, *plots, lacking=lacking)
