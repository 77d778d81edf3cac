"""One look for every plot. Figures are made without pyplot, so they need no screen."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from ..support.presentation.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#1f6fb2", "#d9730d", "#5c6670"


def new_figure(title: str = "", height: float = 3.8, panels: int = 1) -> tuple[Figure, list[Axes]]:
    from .picture import Picture

    figure = Picture(figsize=(6.8, height), dpi=120, layout="constrained")
    stack = list(figure.subplots(panels, sharex=True, squeeze=False)[:, 0])
    for axes in stack:
        dress(axes)
    stack[0].set_title(title, loc="left", fontsize=11)
    return figure, stack


def new_grid(heights: Sequence[float], panels: int) -> tuple[Figure, list[Axes]]:
    """Panels by step, two to a row."""
    from matplotlib.ticker import MaxNLocator

    from .picture import Picture

    figure = Picture(figsize=(8.6, sum(heights) + 0.3), dpi=120, layout="constrained")
    grid = list(figure.subplots(len(heights), 2, height_ratios=heights).flat)
    for axes in grid:
        dress(axes)
        axes.tick_params(labelsize=8)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    for axes in grid[panels:]:
        axes.remove()
    return figure, grid[:panels]


def dress(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e8eb")
    axes.set_axisbelow(True)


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
