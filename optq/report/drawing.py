"""Draws a report's figures and turns them into files. Only this step needs matplotlib."""

import dataclasses
import functools
import itertools
import re
from typing import Any

from optq.results.labels import Labels


@functools.cache
def warm_up() -> None:
    """Imports matplotlib and sets one formula, so that forks of this process need do neither."""
    from optq.report import figures, style  # noqa: F401

    with style.styled():
        drawing = style.figure(0.2, 0.2)
        drawing.set_layout_engine(None)
        drawing.text(0, 0, "$μ_1$")
        style.rendered(drawing)


def with_remark(caption: str, remark: str) -> str:
    """With the remark in brackets at the end of the caption's first sentence."""
    first, stop, rest = caption.partition(". ")
    return f"{first.rstrip('.')} ({remark}){stop or '.' * first.endswith('.')}{rest}"


@dataclasses.dataclass
class Picture:
    """A figure as PNG and PDF. `width` and `height` are in inches."""

    name: str
    caption: str
    files: dict[str, bytes]
    width: float
    height: float
    folded: bool = False
    leads: bool = False  # the page opens with it


@dataclasses.dataclass(frozen=True)
class Drawings:
    """Figures that are still to be drawn, by the generator in `optq.report.figures` that `drawer` names.

    Each figure's name gets `prefix`, in place of `replaces` if it starts with that. `count` keeps only the first few.
    """

    drawer: str
    arguments: tuple[Any, ...]
    prefix: str = ""
    replaces: str = ""
    count: int | None = None
    folded: bool = False
    leading: str = ""  # a pattern for the names of those that the page opens with
    of: str = ""  # which of several scenarios or fits they show, for the captions

    def draw(self, labels: Labels) -> list[Picture]:
        from optq.report import figures
        from optq.report.style import rendered, styled

        pictures: list[Picture] = []
        with styled(labels):
            for name, caption, drawing in itertools.islice(getattr(figures, self.drawer)(*self.arguments), self.count):
                name = self.prefix + name.removeprefix(self.replaces)
                if self.of:
                    caption = with_remark(caption, self.of)
                width, height = drawing.get_size_inches()
                leads = re.fullmatch(self.leading, name) is not None
                pictures.append(Picture(name, caption, rendered(drawing), width, height, self.folded, leads))
        return pictures
