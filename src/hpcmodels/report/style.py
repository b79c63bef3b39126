"""One look for every figure. The colours stay apart for colour-blind readers."""

import io
from typing import Any

from hpcmodels.report.content import Plot

MODEL, DATA, GREEN, PURPLE, SKY, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#666666",
)

_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "grid.color": "#E8E8E8",
    "font.size": 9.5,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "text.parse_math": False,  # a dollar sign is a dollar sign
}


def render(plot: Plot) -> dict[str, bytes]:
    """The plot as a PNG and as a PDF, by suffix."""
    import matplotlib as mpl
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogFormatter

    colours = mpl.rcsetup.cycler(color=[MODEL, DATA, GREEN, PURPLE, SKY, GREY])  # type: ignore[attr-defined]
    with mpl.rc_context(_STYLE | {"axes.prop_cycle": colours}):
        figure = Figure(figsize=plot.size, layout="constrained")
        plot.draw(figure)
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            if axis.get_scale() == "log":  # its usual labels are written as mathematics
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(LogFormatter())
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=140)
        figure.set_layout_engine("none")
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}
