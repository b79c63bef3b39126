"""Anderson mixing, for iterations that circle a fixed point instead of reaching it.

The next iterate is the combination of recent results whose residuals combine to the least. That
can settle on a point that repels plain iteration, but also on a near miss, which plain iteration
leaves again. So the two take turns, each for as long as it makes progress.
"""

import math

import numpy as np

from hpcmodels.compiled.arrays import Array

_MEMORY = 20
_RIDGE = 1e-8


class Mixer:
    """All that it knows is in `state`, so that it can be saved. It calls no threaded library."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self.state: dict[str, Array] = {"best": np.array(math.inf), "waited": np.array(0)}

    def wants_to_mix(self, change: float) -> bool:
        """Take note of an iteration's change, and say whether its result should be mixed."""
        state = self.state
        state["waited"] += 1
        if change < state["best"] / 2:
            state["best"], state["waited"] = np.array(change), np.array(0)
        elif state["waited"] >= self._patience:
            turn = {} if "mixed" in state else {"mixed": np.array(0)}
            self.state = Mixer(self._patience).state | turn
        return "mixed" in self.state

    def mix(self, iterate: Array, result: Array) -> Array:
        state, latest = self.state, np.stack([result, result - iterate])
        count, previous = int(state.get("mixed", 0)), state.get("latest", latest)
        state["mixed"], state["latest"] = np.array(count + 1), latest
        if count == 0:
            state["steps"] = np.zeros((2, _MEMORY, len(iterate)))
            state["products"] = np.zeros((_MEMORY, _MEMORY))
            return result
        slot, used = (count - 1) % _MEMORY, min(count, _MEMORY)
        state["steps"][:, slot] = latest - previous
        (results, residuals), products = state["steps"][:, :used], state["products"][:used, :used]
        products[slot] = products[:, slot] = np.einsum("ki,i->k", residuals, residuals[slot])
        ridge = np.diag(_RIDGE * products.diagonal() + 1e-300)
        weights = np.linalg.solve(products + ridge, np.einsum("ki,i->k", residuals, latest[1]))
        return np.asarray(result - np.einsum("k,ki->i", weights, results))
