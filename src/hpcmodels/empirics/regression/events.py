"""Coefficients over the leads and lags of one variable."""

from collections import defaultdict

import numpy as np
import scipy.special
from pydantic import Field

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.expressions import Terms, shifted_name, unshifted
from hpcmodels.empirics.options import Options
from hpcmodels.empirics.regression.designs import Design
from hpcmodels.empirics.regression.least_squares import Fit
from hpcmodels.errors import InputError


class Window(Options):
    leads: int = Field(3, ge=0, le=100)
    lags: int = Field(3, ge=0, le=100)
    base: int | None = None  # the wave that is left out, counting from the event

    def waves(self) -> list[int]:
        every = range(-self.leads, self.lags + 1)
        if self.base is not None and self.base not in every:
            raise InputError(f"base must be a wave from {every[0]} to {every[-1]}.")
        return [wave for wave in every if wave != self.base]


def event_terms(terms: Terms, event: str, window: Window) -> dict[str, Array]:
    """The event's leads and lags. In a wave without an interview, it is taken not to happen."""
    values = terms.numbers(event)
    terms.table.say(f"{event} counts as 0 in the other waves in which it is not observed")
    return {
        shifted_name(event, back): np.nan_to_num(terms.waves.shifted(values, -back))
        if back
        else values
        for back in window.waves()
    }


def profiles(design: Design, window: Window, fit: Fit) -> list[dict[str, object]]:
    """A row for each wave of the event, and of each measure that enters at several waves."""
    waves: dict[str, dict[int, str]] = defaultdict(dict)
    for term in design.measures:
        variable, back = unshifted(term)
        waves[variable][back] = term
    if design.event:
        waves[design.event] = {back: shifted_name(design.event, back) for back in window.waves()}
        waves[design.event] |= {} if window.base is None else {window.base: ""}
    found, rows = fit.coefficients.set_index("term"), list[dict[str, object]]()
    found.loc[""] = [0.0, np.nan, np.nan]  # the base
    for variable, terms in waves.items():
        for wave, name in sorted(terms.items()) if len(terms) > 1 else ():
            if name in found.index:
                value, error, _ = found.loc[name]
                reach = error * scipy.special.stdtrit(fit.freedom, 0.975)
                row = {"variable": variable, "wave": wave, "coefficient": value, "std_error": error}
                rows.append(row | {"lower_95": value - reach, "upper_95": value + reach})
    return rows
