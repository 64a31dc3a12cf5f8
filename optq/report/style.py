"""The look of every figure: one journal column wide, in a serif font that is embedded.

Series differ in line and marker as well as in colour, so they survive grey print and colour blindness.
"""

import io
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from optq.errors import ignoring_warnings, notice
from optq.results.labels import Labels
from optq.table import cell
from optq.table.text import as_drawn

COLUMN = 3.4  # inches, or 86 mm: a column in the two-column journals of IEEE, Elsevier and Springer, within 3 mm
HEIGHT = 2.6
LEGEND_ROW = 0.15  # inches
DPI = 300
LINE = 48  # the characters that fit along a column
MOST_LINES = 3  # of one label

# Okabe and Ito's palette, without its faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
MARKERS = "os^DvPX*"
GUIDE: Any = {"color": "#666666", "linewidth": 0.7, "zorder": 1}  # a line that marks a level
FONTS = ["STIXGeneral", "DejaVu Sans"]  # both come with matplotlib; the second has the letters that the first lacks
_SETTINGS: Any = {
    "font.family": FONTS, "font.size": 9, "mathtext.fontset": "stix", "pdf.fonttype": 42, "ps.fonttype": 42,
    "figure.autolayout": False, "figure.constrained_layout.use": False, "savefig.bbox": None, "savefig.dpi": "figure",
    "text.usetex": False, "axes.titlesize": 9, "axes.labelsize": 9, "xtick.labelsize": 8, "ytick.labelsize": 8,
    "axes.spines.top": False, "axes.spines.right": False, "axes.linewidth": 0.6,
    "xtick.major.width": 0.6, "ytick.major.width": 0.6, "xtick.major.size": 2.5, "ytick.major.size": 2.5,
    "axes.grid": True, "axes.axisbelow": True, "grid.color": "#e4e4e4", "grid.linewidth": 0.5,
    "axes.formatter.useoffset": False, "axes.formatter.limits": (-5, 9), "axes.formatter.use_mathtext": False,
    "legend.frameon": False, "legend.fontsize": 8, "legend.handlelength": 2.6, "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.1, "legend.labelspacing": 0.25, "legend.borderaxespad": 0.1,
    "lines.linewidth": 1.1, "lines.markersize": 3.4, "lines.markeredgewidth": 0.7, "hatch.linewidth": 0.4,
}  # fmt: skip
_MATH = r"(?<!\\)\$(?:\\.|[^$\\])*\$"
_UNSEEN = r"\\mathrm|[${}_^ ]|(?<=\\)[a-zA-Z]+"  # in mathematics
_labels: ContextVar[Labels | None] = ContextVar("labels", default=None)


class StyledFigure(Figure):
    """Keeps its look wherever it is saved, and shows in a notebook that has not loaded pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue(), {"width": round(140 * self.get_figwidth())}


@contextmanager
def styled(labels: Labels | None = None) -> Iterator[None]:
    """Figures are made inside this. `labels` then serve `named`."""
    token = _labels.set(labels or _labels.get())
    quiet = [logging.getLogger(name) for name in ("matplotlib.mathtext", "fontTools")]
    levels = [logger.level for logger in quiet]
    try:
        for logger in quiet:
            logger.setLevel(logging.ERROR)
        # `label` has told of missing glyphs, once.
        with matplotlib.rc_context(_SETTINGS), ignoring_warnings("Glyph .* missing from"):
            yield
    finally:
        _labels.reset(token)
        for logger, level in zip(quiet, levels):
            logger.setLevel(level)


def figure(height: float = HEIGHT, width: float = COLUMN) -> Figure:
    return StyledFigure((width, height), DPI, layout="constrained")


def panel_grid(count: int, columns: int, height: float, width: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, in rows that are `height` inches high."""
    rows = math.ceil(count / columns)
    drawing = figure(0.4 + height * rows, width)
    panels = list(drawing.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in panels[count:]:
        spare.remove()
    for lowest in panels[max(count - columns, 0) : count]:
        lowest.tick_params(labelbottom=True)
    return drawing, panels[:count]


def series(number: int) -> dict[str, Any]:
    look = {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": LINES[number % len(LINES)],
        "marker": MARKERS[number % len(MARKERS)],
    }
    if number % 2:
        look["markerfacecolor"] = "white"
    return look


def labels() -> Labels:
    """Those of the figure that is being drawn."""
    return _labels.get() or Labels()


def named(name: str, width: int = LINE) -> str:
    """The text for an axis that shows an input or a measure: its title, symbol and unit."""
    return label(labels().full(name), width)


def label(value: Any, width: int = LINE) -> str:
    """A user's text, broken only between words, and safe from being read as mathematics or hidden from a legend."""
    text = cell(value, 4)
    drawn = as_drawn(text)
    _notice_missing_letters(drawn)
    lines: list[str] = []
    for word in re.findall(rf"(?:{_MATH}|, (?=\$)|\S)+", drawn):  # a symbol stays with the word before it
        if _length(word) > LINE and "$" not in word:
            word = word[: LINE - 1] + "…"
        if lines and _length(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    if len(lines) > MOST_LINES:
        lines = [*lines[: MOST_LINES - 1], lines[MOST_LINES - 1] + " …"]
    wrapped = "\n".join(lines)
    return f" {wrapped}" if wrapped.startswith("_") else wrapped


def legend(axes: Axes, title: str | None = None, handles: list[Any] | None = None) -> None:
    """Above the axes, where it hides no data, in as many columns as fit. `title` is a name."""
    handles = handles or axes.get_legend_handles_labels()[0]
    if not handles:
        return
    handle_length = 8  # in characters, with its gaps
    widest = max(_length(line) for handle in handles for line in str(handle.get_label()).split("\n")) + handle_length
    rows = math.ceil(len(handles) / max(1, (LINE + handle_length) // widest))
    columns = math.ceil(len(handles) / rows)
    drawing: Any = axes.figure
    drawing.set_figheight(drawing.get_figheight() + LEGEND_ROW * (rows - 1))
    by_rows = [handle for column in range(columns) for handle in handles[column::columns]]
    axes.legend(
        handles=by_rows, loc="lower center", bbox_to_anchor=(0.5, 1.01), ncols=columns, title=title and named(title)
    )


def rendered(drawing: Figure) -> dict[str, bytes]:
    """As PNG and PDF. The same figure gives the same bytes."""
    engine = drawing.get_layout_engine()
    if engine:  # left in place, it would make each file draw the figure twice
        with styled():
            engine.execute(drawing)
            drawing.set_layout_engine(None)
    files = {}
    for kind, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
        buffer = io.BytesIO()
        drawing.savefig(buffer, format=kind, metadata=metadata)
        files[kind] = buffer.getvalue()
    return files


def _length(drawn: str) -> int:
    """About how many characters wide it prints."""
    return len(re.sub(_MATH, lambda formula: re.sub(_UNSEEN, "", formula[0]), drawn))


def _notice_missing_letters(drawn: str) -> None:
    if drawn.isascii():
        return
    families = FONTS[:1] if re.search(_MATH, drawn) else FONTS  # matplotlib has no second font for mathematics
    fonts = [font_manager.get_font(font_manager.findfont(family)) for family in families]
    missing = [c for c in dict.fromkeys(drawn) if c != "\n" and not any(font.get_char_index(ord(c)) for font in fonts)]
    if missing:
        notice(
            f"The figures' fonts lack {' '.join(missing)}, which will show as boxes there. Give the name another "
            "title in [labels]."
        )
