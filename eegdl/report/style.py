"""The look that all figures share."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec

P = ParamSpec("P")
R = TypeVar("R")

WIDTH = 10.0  # Inches,
_NARROW = 4.6  # and those for a phone.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")  # Safe for colour blindness.
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "svg.fonttype": "none",  # Text stays text, and can be edited.
    "svg.hashsalt": "eegdl",
    "text.parse_math": False,  # A label with dollar signs is text.
}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def styled(function: Callable[P, R]) -> Callable[P, R]:
    """Draw in the report's style, and leave the user's Matplotlib settings as they were."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            return function(*args, **kwargs)

    return wrapper


class Panels(Figure):
    """A figure of a grid of panels, which can be laid out again for a phone."""

    def __init__(self, count: int, columns: int, height: float, **options: Any) -> None:
        self._columns = min(count, columns)
        self._height = height
        rows = math.ceil(count / self._columns)
        super().__init__(figsize=(WIDTH, rows * height + 0.4), layout="constrained")
        axes = list(self.subplots(rows, self._columns, squeeze=False, **options).flat)
        for unused in axes[count:]:
            unused.remove()
        self.panels = axes[:count]
        self._shares_y = bool(options.get("sharey"))

    def narrow(self) -> None:
        """Wrap the panels into fewer columns, so that their text keeps its size on a narrow screen."""
        columns = max(1, self._columns // 2)
        rows = math.ceil(len(self.panels) / columns)
        self.set_size_inches(_NARROW, rows * min(self._height, 0.8 * _NARROW if columns == 1 else math.inf) + 0.7)
        grid = GridSpec(rows, columns, self)
        places = {ax.get_subplotspec(): grid[index] for index, ax in enumerate(self.panels)}
        for ax in self.axes:
            if ax.get_subplotspec() in places:  # Twins too.
                ax.set_subplotspec(places[ax.get_subplotspec()])
                ax.set_in_layout(True)
        for index, ax in enumerate(self.panels if self._shares_y else []):
            ax.tick_params(labelleft=index % columns == 0)
        for legend in list(self.legends):
            legend.remove()
            handles: Any = legend.legend_handles
            labels = [text.get_text() for text in legend.get_texts()]
            self.legend(handles, labels, loc="outside upper left", ncols=2, fontsize=8)
        self.set_layout_engine("constrained")


def panels(count: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    """A page-wide figure of ``count`` panels, in rows of at most ``columns`` that are ``height`` inches tall."""
    figure = Panels(count, columns, height, **options)
    return figure, list(figure.panels)


def logarithmic(ax: Axes, which: str) -> None:
    """A log scale for ``x`` or ``y``, with ticks in plain text."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
