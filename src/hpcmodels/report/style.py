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

_DPI = 140
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # or every drawing measures all the ticks to place the title
    "grid.color": "#E8E8E8",
    "font.size": 9.5,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "text.parse_math": False,  # a dollar sign is a dollar sign
}


def render(plot: Plot) -> dict[str, bytes]:
    """The plot as a PNG and as a PDF, by suffix."""
    import matplotlib as mpl
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogFormatter

    colours = mpl.rcsetup.cycler(color=[MODEL, DATA, GREEN, PURPLE, SKY, GREY])  # type: ignore[attr-defined]
    with mpl.rc_context(_STYLE | {"axes.prop_cycle": colours}):
        figure = Figure(figsize=plot.size, dpi=_DPI, layout="constrained")
        FigureCanvasAgg(figure)
        plot.draw(figure)
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            if axis.get_scale() == "log":  # its usual labels are written as mathematics
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(LogFormatter())
            if not axis.get_label_text():  # placing even an empty label measures all the ticks
                axis.set_label_coords(0.5, 0.5)
        # A figure that still has a layout engine is drawn twice for each file.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=_DPI)
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}
