"""How every figure looks."""

import contextlib
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ecdn.text import printable

# Okabe and Ito's colours, then Paul Tol's. Past eight, colour alone is not enough, so markers and dashes differ too.
COLOURS = [
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#444444",
    "#56B4E9", "#882255", "#332288", "#999933", "#44AA99", "#999999",
]  # fmt: skip
MARKERS = "osD^vPX<>h*p"
DASHES = ("-", "--", "-.", ":")
WIDTH_IN = 4.6
SETTINGS: Any = {
    "text.parse_math": False,  # names are users' text
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "svg.hashsalt": "ecdn",
}


class Look(NamedTuple):
    label: str
    colour: str
    marker: str
    dashes: str

    @classmethod
    def of(cls, label: str, colour: int, dashes: int) -> "Look":
        marker = MARKERS[(colour + colour // len(COLOURS) + dashes) % len(MARKERS)]
        return cls(short(label), COLOURS[colour % len(COLOURS)], marker, DASHES[dashes % len(DASHES)])

    @property
    def line(self) -> dict[str, Any]:
        return {"color": self.colour, "marker": self.marker, "linestyle": self.dashes}


def short(name: object, most: int = 26) -> str:
    text = printable(name).replace("\n", " ")
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-most // 2 :]}"


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Matplotlib's defaults and ours, whatever the user's own settings are."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def canvas(x: str, y: str, looks: Sequence[Look] = (), height_in: float = 2.9) -> tuple[Figure, Any]:
    """One pair of axes, with room below for a legend of `looks`."""
    columns = max(1, min(len(looks), 4, 60 // (max((len(look.label) for look in looks), default=0) + 6)))
    figure = Figure((WIDTH_IN, height_in + 0.18 * -(-len(looks) // columns)), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=textwrap.fill(x, 55), ylabel=y)
    if looks:
        handles = [Line2D([], [], **look.line) for look in looks]
        figure.legend(handles, [look.label for look in looks], loc="outside lower center", ncols=columns)
    return figure, axes


def plain_log(axis: Any, decades: float) -> None:
    """Ticks for a log axis, as ordinary numbers."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.6 else (1,), numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
