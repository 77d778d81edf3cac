"""One look for every plot. Of this folder, only this module is free of Matplotlib until used."""

from __future__ import annotations

import io
import warnings
from typing import TYPE_CHECKING, Any, Literal

from ..support.presentation.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#1f6fb2", "#d9730d", "#5c6670"
# The titles in saved pictures, by which they are known again
FORECAST_MARK, BACKTEST_MARK = "wcmdp forecast", "wcmdp backtest"


def rendered(figure: Figure, form: Literal["svg", "png"]) -> bytes:
    """The same bytes each time. An SVG's text is left for the viewer's fonts to draw."""
    import matplotlib

    drawing = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "wcmdp"}
    about: dict[str, str | None] = {"Date": None, "Creator": None}
    if title := str(figure.get_label()):
        about["Title"] = title
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        if form == "svg":
            warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(drawing, format=form, metadata=about)
    return drawing.getvalue()


def plain(label: object, most: int = 40) -> str:
    """A user's label, kept short, and safe from Matplotlib's mathematics."""
    text = printable(label)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")
