"""The numerical section of a paper: the inputs, the optimum, and the tables and figures, each with a caption."""

import re
from collections.abc import Iterator

from optq.report.drawing import Picture
from optq.report.sections import INPUTS, Listing, Section, chapters
from optq.results.labels import Labels
from optq.results.study import Record, Results
from optq.table import Table
from optq.table.latex import as_latex
from optq.table.text import Marked

Captioned = tuple[Picture, str]  # with its caption in LaTeX
MOST_ROWS = 42  # as many as fit on a page
MOST_PARTS = 4  # of one grid
FLOATS_IN_WAITING = 30  # LaTeX can hold only so many, so the page is cleared after these
TEXT_WIDTH = 6.9  # inches, with the margins below: two figures of a column each
HINT = re.compile(r'`|\w = "|(?<!\S)--[a-z]|^In a study:|^Columns that are not used|\bSet it\b|\bJSON\b')

PREAMBLE = r"""% Compile this in its own folder, with: pdflatex numerical_section (twice, for the references).
% To use it in a paper, copy what stands between the two rows of dashes, and load the same packages.
\documentclass[10pt]{article}
\usepackage[a4paper, hmargin=16mm, vmargin=22mm]{geometry}
\usepackage{booktabs}
\usepackage{graphicx}
\renewcommand{\topfraction}{0.95}
\renewcommand{\bottomfraction}{0.95}
\renewcommand{\textfraction}{0.05}
\renewcommand{\floatpagefraction}{0.75}
\setcounter{totalnumber}{8}
\setcounter{topnumber}{8}
\setcounter{bottomnumber}{8}
\sloppy
\begin{document}
% ----------------------------------------------------------------------------------------------------------------------
% Shrinks a table or a figure only if it is wider than the text.
\providecommand{\fitted}[1]{\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{#1}}
"""
ENDING = r"""
% ----------------------------------------------------------------------------------------------------------------------
\end{document}
"""


def numerical_section(results: Results, sections: list[Section], labels: Labels) -> str:
    """A whole document. Its figures are the PDF files in figures/."""
    return document(sections, labels, results.title, results.description, results.record, results.seed)


def document(
    sections: list[Section], labels: Labels, title: str, description: str, record: Record, seed: int | None
) -> str:
    paper = _Paper(labels)
    blocks = [r"\section{Numerical results}", rf"\noindent\emph{{{as_latex(title)}}}\medskip"]
    blocks += [paper.sentence(text) for text in description.split("\n\n")]
    from_seed = "" if seed is None else f", from the seed {seed}"
    blocks.append(f"The results were computed with optq {as_latex(record.versions['optq'])}{from_seed}.")
    for chapter in sorted(chapters(sections), key=lambda chapter: chapter[0].title != INPUTS):
        blocks += paper.chapter(chapter)
    return PREAMBLE + "\n\n".join(filter(None, blocks)) + ENDING


class _Paper:
    def __init__(self, labels: Labels) -> None:
        self.labels = labels
        self.floats = 0

    def sentence(self, text: str) -> str:
        if not isinstance(text, Marked):
            text = re.sub(r'"([^"]*)"', r"“\1”", " ".join(text.split()))
            text = re.sub(r"(?<!\w)'([^']*)'(?!\w)", r"‘\1’", text)
        return _with_powers(as_latex(self.labels.sentence(text))).replace(" = ", "~=~")

    def chapter(self, sections: list[Section]) -> Iterator[str]:
        """A subsection: all its text, then its tables, then its figures two abreast."""
        yield rf"\subsection{{{self.sentence(sections[0].title)}}}"
        tables, figures = [], []
        for section in sections:
            in_print = map(_without_hints, [*section.opening, *section.notes])
            notes = " ".join(map(self.sentence, filter(None, in_print)))
            in_captions = notes if section.is_sweep else ""
            keys = []
            for listing in filter(_is_printed, section.listings):
                for part, table in enumerate(listing.shown):
                    keys.append(f"{listing.name}:{part + 1}" if part else listing.name)
                    after = "" if part else f"{in_captions} {self.sentence(listing.key)}"
                    if len(listing.shown) > 1:
                        after = f"Part {part + 1} of {len(listing.shown)}. {after}"
                    tables.append(self.table(table, keys[-1], after))
            figures += [(picture, f"{self.sentence(picture.caption)} {in_captions}") for picture in section.pictures]
            said = [] if section.is_sweep else [notes]
            if section.level > 2:
                said.insert(0, rf"\noindent\emph{{{self.sentence(section.title.rstrip('.'))}.}}")
            if notes or section.is_sweep or section.level > 2:
                said.append(_see(keys, [picture.name for picture in section.pictures]))
            else:
                said += self.introductions(section)
            too_long = [listing.name for listing in section.listings if listing.in_paper and not _is_printed(listing)]
            said += [rf"The numbers are in \texttt{{{as_latex(name)}.csv}}." for name in too_long]
            yield "\n".join(filter(None, said))
        for block in [*tables, *map(_figures, _two_abreast(figures))]:
            self.floats += 1
            yield block
            if self.floats % FLOATS_IN_WAITING == 0:
                yield r"\clearpage"

    def introductions(self, section: Section) -> Iterator[str]:
        """For a section with no text of its own, what each table and figure holds."""
        for listing in filter(_is_printed, section.listings):
            title = listing.data.title.rstrip(".")
            holds = _in_lower_case(title if title.startswith("The ") else f"the {_in_lower_case(title)}")
            yield rf"Table~\ref{{{listing.name}}} gives {self.sentence(holds)}."
        for picture in section.pictures:
            shows = _in_lower_case(picture.caption.partition(". ")[0].rstrip("."))
            yield rf"Figure~\ref{{{picture.name}}} shows {self.sentence(shows)}."

    def table(self, table: Table, key: str, after_title: str) -> str:
        caption = f"{_with_powers(as_latex(table.title)).rstrip('.')}. {after_title}".strip()
        _, *tabular = table.to_latex().splitlines()
        lines = [r"\begin{table}[!htbp]", r"\centering", rf"\caption{{{caption}}}\label{{{key}}}"]
        return "\n".join([*lines, r"\smallskip\small\fitted{%", *tabular, "}", r"\end{table}"])


def _without_hints(text: str) -> str:
    """Leaves out what tells a user which key or flag to type. Of "A; try B", the finding A stays."""
    if isinstance(text, Marked) or not HINT.search(text):
        return text
    kept = []
    for sentence in re.split(r"(?<=\.) (?=[A-Z])", text):
        finding = re.split(r"; |, (?:which|so) ", sentence)[0]
        if not HINT.search(sentence):
            kept.append(sentence)
        elif not HINT.search(finding):
            kept.append(f"{finding}.")
        elif doubt := re.fullmatch(r"If ([^`]*), name [^,]*`.*", sentence):  # what it says of the records stays
            kept.append(f"That is wrong if {doubt[1]}.")
    return " ".join(kept)


def _in_lower_case(text: str) -> str:
    """Its first letter, unless the first word is a symbol or an abbreviation."""
    return text[0].lower() + text[1:] if re.match("[A-Z][a-z]", text) else text


def _figures(row: list[Captioned]) -> str:
    width = r"0.48\linewidth" if len(row) > 1 else r"\linewidth"
    boxes = []
    for picture, caption in row:
        lines = [
            rf"\begin{{minipage}}[t]{{{width}}}\centering",
            rf"\fitted{{\includegraphics{{{picture.name}.pdf}}}}",
            rf"\caption{{{caption.strip()}}}\label{{{picture.name}}}",
            r"\end{minipage}",
        ]
        boxes.append("\n".join(lines))
    return "\n".join([r"\begin{figure}[!htbp]", "\\hfill\n".join(boxes), r"\end{figure}"])


def _with_powers(latex: str) -> str:
    """With a power of ten for each number such as 1e-06."""
    return re.sub(r"(?<![\w.])(\d+(?:\.\d+)?)e([-+])0*(\d+)\b", _power_of_ten, latex)


def _power_of_ten(number: re.Match[str]) -> str:
    digits, sign, exponent = number.groups()
    factor = "" if digits == "1" else rf"{digits}\times"
    return rf"\ensuremath{{{factor}10^{{{sign.strip('+')}{exponent}}}}}"


def _is_printed(listing: Listing) -> bool:
    fits = len(listing.shown) <= MOST_PARTS and all(len(table) <= MOST_ROWS for table in listing.shown)
    return listing.in_paper and fits


def _two_abreast(figures: list[Captioned]) -> list[list[Captioned]]:
    rows: list[list[Captioned]] = []
    room = 0.0
    for picture, caption in figures:
        if picture.width <= room:
            rows[-1].append((picture, caption))
            room = 0.0
        else:
            rows.append([(picture, caption)])
            room = TEXT_WIDTH - picture.width
    return rows


def _see(tables: list[str], figures: list[str]) -> str:
    """Such as "See Tables 2 to 4 and Figure 1."."""
    phrases = []
    for noun, keys in (("Table", tables), ("Figure", figures)):
        if len(keys) == 1:
            phrases.append(rf"{noun}~\ref{{{keys[0]}}}")
        elif keys:
            link = "and" if len(keys) == 2 else "to"
            phrases.append(rf"{noun}s~\ref{{{keys[0]}}} {link}~\ref{{{keys[-1]}}}")
    return f"See {' and '.join(phrases)}." if phrases else ""
