"""One variable's mean in bins of another, with 95% intervals and the bins' density."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.special
from pydantic import Field

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.bunching import Threshold, bin_numbers, thresholds
from hpcmodels.empirics.expressions import Terms
from hpcmodels.empirics.options import Options
from hpcmodels.empirics.samples import Sample, grouped
from hpcmodels.errors import InputError, note
from hpcmodels.io.tables.table import Table

MOST_BINS = 1000


class BinOptions(Options):
    bins: int = Field(20, ge=1, le=MOST_BINS)  # in all, or on each side of a threshold
    width: float | None = Field(None, gt=0)


def _by_quantile(x: Array, bins: int) -> tuple[Array, Array]:
    """Each value's bin, and the edges. A bin holds its upper edge, so ties stay together."""
    # As in binsreg: an edge lies midway between two values, if it divides the rows exactly.
    ordered, (below, part) = np.sort(x), np.divmod(len(x) * np.arange(1, bins), bins)
    inner = (ordered[below - (part == 0)] + ordered[below]) / 2
    edges = np.unique([ordered[0], *inner, ordered[-1]])
    if len(edges) <= bins:
        note(f"tied values leave {len(edges) - 1} bins, and not {bins}.")
    return np.searchsorted(edges[1:-1], x), edges


def _by_width(x: Array, width: float) -> tuple[Array, Array]:
    """A bin holds its upper edge."""
    numbers = np.ceil(np.round(x / width, 9)) - 1
    if (count := np.ptp(numbers) + 1) > MOST_BINS:
        raise InputError(
            f"that width makes {count:,.0f} bins; the limit is {MOST_BINS:,}. Widen them, or keep "
            "fewer rows with --keep."
        )
    return (numbers - numbers.min()).astype(np.intp), width * (numbers.min() + np.arange(count + 1))


def _errors(cells: Array, scores: Array, clusters: Array | None) -> tuple[Array, Array]:
    """Each cell's s.d. of its summed scores, and its degrees of freedom."""
    if clusters is not None:
        size = int(clusters.max()) + 1
        pairs, distinct = pd.factorize(cells * size + clusters)
        cells, scores = distinct // size, np.bincount(pairs, scores)
    count = np.bincount(cells)
    freedom = np.where(count > 1, count - 1.0, np.nan)
    return np.sqrt(np.bincount(cells, scores**2) * count / freedom), freedom


def bin_means(
    table: Table,
    x: str,
    y: str,
    options: BinOptions,
    *,
    threshold: Threshold | None,
    by: Sequence[str],
    weight: str | None,
    cluster: str | None,
    keep: Sequence[str],
) -> pd.DataFrame:
    """A row for each group and bin that has data. All groups share the bins."""
    terms = Terms(table)
    sample = Sample(terms, keep)
    ys, weights = sample.numbers(y), sample.weights(weight)
    labels = {name: sample.categories(name) for name in by}
    clusters = sample.categories(cluster).codes if cluster else None
    if threshold is None:
        xs = sample.numbers(x)[sample.keep]
        if np.ptp(xs) == 0:
            raise InputError(f"{x} is the same in every row, so it has no bins.")
        width = options.width
        bins, edges = _by_quantile(xs, options.bins) if width is None else _by_width(xs, width)
    else:
        width = options.width or 500.0
        money = options.bins * width > 1000
        xs = table.numbers(x, money=money) if x in table.header else terms.numbers(x)
        xs = sample.need(x, xs) - sample.need(
            "the threshold", thresholds(table, threshold, money)[0]
        )
        bins = bin_numbers(xs, width) + options.bins
        reason = f"{x} is over {options.bins * width:,g} from the threshold"
        sample.leave_out((bins < 0) | (bins >= 2 * options.bins), reason)
        xs, bins = xs[sample.keep], bins[sample.keep].astype(np.intp)
        edges = width * np.arange(-options.bins, options.bins + 1)

    groups, ys, weights = grouped(labels, sample.keep), ys[sample.keep], weights[sample.keep]
    cells, distinct = pd.factorize(groups.codes * len(edges) + bins, sort=True)
    group, place = np.divmod(distinct, len(edges))
    mass = np.bincount(cells, weights)
    means = np.bincount(cells, weights * ys) / mass
    scores = weights * (ys - means[cells]) / mass[cells]
    errors, freedom = _errors(cells, scores, None if clusters is None else clusters[sample.keep])
    reach = errors * scipy.special.stdtrit(freedom, 0.975)
    share = 100 * mass / np.bincount(group, mass)[group]
    columns = {
        "bin": place + 1,
        "x_from": edges[place],
        "x_to": edges[place + 1],
        "x_mean": np.bincount(cells, weights * xs) / mass,
        "mean": means,
        "std_error": errors,
        "lower_95": means - reach,
        "upper_95": means + reach,
        "count": np.bincount(cells),
        "share": share,
        "density": share / 100 / np.diff(edges)[place],
    }
    return groups.beside(pd.DataFrame(columns), group)
