"""The expectation over productivity, which both solvers take once for each level."""

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import inline


@inline
def expect(chances: Array, values: Array, out: Array) -> None:
    """The mean of `values` over tomorrow's productivity, by tomorrow's spending and grid point."""
    for g in range(len(out)):
        mean = out[g]
        for i in range(len(mean)):
            mean[i] = 0.0
        for level in range(len(chances)):
            chance, row = chances[level], values[level, g]
            if chance > 0:
                for i in range(len(mean)):
                    mean[i] += chance * row[i]
