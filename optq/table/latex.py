"""Text for pdfLaTeX with its standard fonts. A character keeps its meaning, or is shown by its number with a notice."""

import re
import unicodedata

from optq.errors import notice
from optq.table.text import Marked, printable


def _pairs(text: str) -> dict[str, str]:
    """From "≤leq ≥geq": each character, and the name of its command."""
    return {word[0]: word[1:] for word in text.split()}


MATH_COMMANDS = _pairs(
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa λlambda μmu νnu ξxi πpi "
    "ρrho ϱvarrho ςvarsigma σsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega "
    "ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega "
    "≤leq ≥geq ≠neq ≈approx ≡equiv ∼sim ≃simeq ∝propto ≪ll ≫gg ±pm ∓mp ×times ÷div ·cdot ∗ast ⋆star ∞infty "
    "→rightarrow ←leftarrow ↔leftrightarrow ⇒Rightarrow ↑uparrow ↓downarrow ∈in ∉notin ⊂subset ∪cup ∩cap ∅emptyset "
    "∑sum ∏prod ∫int ∂partial ∇nabla √surd ∀forall ∃exists ¬neg ℓell ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil"
)
_TEXT_COMMANDS = _pairs(
    "\\textbackslash ~textasciitilde ^textasciicircum `textasciigrave …ldots €texteuro £pounds ¥textyen ¢textcent "
    "°textdegree ‰textperthousand §S ¶P ©copyright ®textregistered ™texttrademark †dag ‡ddag •textbullet "
    "ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi ¡textexclamdown ¿textquestiondown"
)
_ACCENTS = _pairs(
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv \u0323d \u0327c"
)
_LOOKALIKES = str.maketrans("ΑΒΕΖΗΙΚΜΝΟΡΤΧοµ∆⋅⩽⩾‐‑", "ABEZHIKMNOPTXoμΔ·≤≥--")
_SIGNS = {
    "<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}", "−": "$-$", "–": "--", "—": "---",
    "’": "'", "‘": "`", "“": "``", "”": "''", "„": ",,", "′": "$'$", "″": "$''$", "⁄": "/",
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"\\{name}{{}}" for sign, name in _TEXT_COMMANDS.items()},
    **{sign: f"$\\{name}$" for sign, name in MATH_COMMANDS.items()},
}  # fmt: skip
_RAISED = {"<super>": "textsuperscript", "<sub>": "textsubscript"}


def as_latex(text: str) -> str:
    if isinstance(text, Marked):
        return text.latex
    text = unicodedata.normalize("NFC", printable(text).replace("\n", " ")).translate(_LOOKALIKES)
    pieces, lacking = [], {}
    for letter in re.sub("-(?=-)", "-\0", text):
        piece = "{}" if letter == "\0" else _character(letter)  # the braces keep two hyphens from becoming a dash
        if piece is None:
            piece = f"{{[U+{ord(letter):04X}]}}"
            lacking[letter] = piece
        pieces.append(piece)
    if lacking:
        notice(f"pdfLaTeX has no font for {' '.join(lacking)}, so the .tex files have their Unicode numbers instead.")
    return "".join(pieces)


def _character(letter: str) -> str | None:
    """None if LaTeX cannot show it. Otherwise it is built from the parts that Unicode says it has."""
    if letter in _SIGNS:
        return _SIGNS[letter]
    if letter.isascii():
        return letter
    words = unicodedata.decomposition(letter).split()
    if not words:
        return None
    form = words.pop(0) if words[0].startswith("<") else ""
    parts = [chr(int(word, 16)).translate(_LOOKALIKES) for word in words]
    if not form and parts[-1] in _ACCENTS:
        base = _character(parts[0])
        return base and f"\\{_ACCENTS[parts[-1]]}{{{base}}}"
    pieces = [piece for piece in map(_character, parts) if piece is not None]
    if len(pieces) < len(parts):
        return None
    whole = "".join(pieces)
    if form == "<fraction>":
        above, _, below = whole.partition("/")
        return f"$\\frac{{{above}}}{{{below}}}$"
    if form in _RAISED:
        return f"\\{_RAISED[form]}{{{whole}}}"
    if form == "<circle>":
        return f"({whole})"
    return whole


def number(text: str) -> str:
    """A number as `cell` wrote it, with a true minus and a power of ten."""
    if " ± " in text:
        return r"$\pm$".join(map(number, text.split(" ± "))).replace("$$", " ")
    digits = text.removesuffix("*")
    if not digits[-1:].isdigit():
        return as_latex(text)
    digits = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", digits).replace(",", "{,}")
    star = r"\rlap{*}" if text.endswith("*") else ""
    return f"${digits}${star}"
