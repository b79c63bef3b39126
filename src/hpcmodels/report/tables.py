"""Tables as CSV, as LaTeX and as text. A user's words stay words in each."""

import contextlib
import io
import math
import numbers
import re
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"'*[=+\-@\t\r]")  # what a spreadsheet would run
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


def _guard(cell: Any) -> Any:
    if isinstance(cell, bool):
        return str(cell).lower()
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _unguard(cell: Any) -> Any:
    return (
        cell[1:]
        if isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell)
        else cell
    )


def to_csv(frame: pd.DataFrame) -> bytes:
    """Numbers keep every digit, so equal results give equal files."""
    words = {name: frame[name].map(_guard) for name in frame.select_dtypes(exclude="number")}
    text: str = (
        frame.assign(**words).rename(columns=_guard).to_csv(index=False, lineterminator="\n")
    )
    return text.encode()


def _typed(column: pd.Series) -> pd.Series:
    """Python parses the numbers, because not every version of pandas keeps their last bit."""
    if len(column) and column.isin(["true", "false"]).all():
        return column == "true"
    if not column.str.contains("_").any():
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return pd.Series([kind(cell or "nan") for cell in column], dtype=kind)
    return column.map(_unguard).mask(column == "")


def from_csv(content: bytes) -> pd.DataFrame:
    text = pd.read_csv(io.BytesIO(content), dtype=str, na_filter=False)
    return pd.DataFrame({_unguard(name): _typed(text[name]) for name in text})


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


def to_latex(frame: pd.DataFrame) -> str:
    """A `tabular` for the booktabs package."""
    headings, numeric, rows = shown(frame)
    head, *body = (
        " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in row) + r" \\"
        for row in (headings, *rows)
    )
    columns = "".join("r" if right else "l" for right in numeric)
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        head,
        r"\midrule",
        *body,
        r"\bottomrule",
    ]
    return "\n".join([*lines, r"\end{tabular}", ""])
