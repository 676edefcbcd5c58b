"""Turns a plot into SVG. Matplotlib is slow to import, so this is imported late."""

import io
import warnings
from collections.abc import Callable

import matplotlib
from matplotlib.figure import Figure

_WIDTH = 10  # inches
_STYLE = {
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "twinmend",
    "text.parse_math": False,  # a name with dollar signs is no formula
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
}


def svg(draw: Callable[[Figure], None], height: float) -> bytes:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.simplefilter("ignore", UserWarning)  # missing glyphs, crowded layouts
        figure = Figure(figsize=(_WIDTH, height), layout="constrained")
        draw(figure)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
