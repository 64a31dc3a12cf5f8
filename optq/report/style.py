"""The look of every figure. Series differ in line and marker too, so they survive grey and colour blindness."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from optq.table import cell

# Okabe and Ito's palette, without its faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
MARKERS = "os^DvPX*"
DPI = 150
_SETTINGS: Any = {
    "font.size": 10, "axes.titlesize": 10, "axes.spines.top": False, "axes.spines.right": False, "axes.grid": True,
    "axes.axisbelow": True, "grid.color": "#e4e4e4", "legend.frameon": False, "legend.handlelength": 3,
    "lines.linewidth": 1.7, "lines.markersize": 4.5, "axes.formatter.useoffset": False, "pdf.fonttype": 42,
    "axes.formatter.limits": (-5, 9),
    "text.usetex": False, "hatch.linewidth": 0.5, "figure.constrained_layout.hspace": 0.06,
}  # fmt: skip


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def figure(height: float = 4.0, width: float = 7.0) -> Figure:
    return Figure((width, height), DPI, layout="constrained")


def series(number: int) -> dict[str, Any]:
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": LINES[number % len(LINES)],
        "marker": MARKERS[number % len(MARKERS)],
    }


def label(value: Any, width: int = 40) -> str:
    """A user's text, wrapped, and safe from being read as mathematics or hidden from a legend."""
    text = textwrap.fill(cell(value, 4), width, max_lines=3, placeholder="…").replace("$", r"\$")
    return " " * text.startswith("_") + text


def legend(axes: Axes, title: str | None = None) -> None:
    """Beside the axes, where it hides no data."""
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), title=title and label(title, 22), alignment="left")


def rendered(drawing: Figure) -> dict[str, bytes]:
    """As PNG and PDF. The same figure gives the same bytes."""
    files = {}
    with styled():
        for kind, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
            drawing.savefig(buffer := io.BytesIO(), format=kind, metadata=metadata)
            drawing.set_layout_engine("none")  # once is enough, and it is half the time
            files[kind] = buffer.getvalue()
    return files
