"""Tables as LaTeX and as text. A user's words stay words in each."""

import math
import numbers
from typing import Any

import pandas as pd

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "\n": " ",
}


def show(cell: Any) -> str:
    """A cell for reading: about four significant digits."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 1000 else f"{cell + 0.0:.4g}"
    return str(cell)


def shown(frame: pd.DataFrame) -> tuple[list[str], list[bool], list[list[str]]]:
    """The headings, whether each column holds numbers, and the rows as text."""
    numeric = [all(isinstance(x, numbers.Real) for x in frame[name].dropna()) for name in frame]
    rows = [[show(cell) for cell in row] for row in frame.itertuples(index=False)]
    return [str(name) for name in frame], numeric, rows


def to_text(frame: pd.DataFrame) -> str:
    headings, numeric, rows = shown(frame)
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in (headings, *rows)
    )


def to_latex(frame: pd.DataFrame, centred: bool = False) -> str:
    """A `tabular` for the booktabs package. `centred` applies to every column but the first."""
    headings, numeric, rows = shown(frame)
    head, *body = (
        " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in row) + r" \\"
        for row in (headings, *rows)
    )
    columns = "".join("r" if right else "l" for right in numeric)
    columns = "l".ljust(len(columns), "c") if centred else columns
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        head,
        r"\midrule",
        *body,
        r"\bottomrule",
    ]
    return "\n".join([*lines, r"\end{tabular}", ""])
