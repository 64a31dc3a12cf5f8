"""Reads TOML as people save and type it, finds the line of each key, and reports every slip of syntax that it can.

Strings and comments are first lifted out, each leaving a numbered hole. What remains is only keys, numbers and
punctuation, so simple patterns can mend it (odd spaces, a pasted minus, ".5") and index its keys. The holes are then
filled again, and tomllib parses the result, which has the lines of the original.
"""

import re
import tomllib
from typing import Any

from optq.errors import InputError, Mistake, Mistakes, shown

_LITERAL = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*'''
    r"""|(?P<curly>[“”„‘’«][^“”‘’»"\n]*[“”‘’»"])""",
    re.S,
)
_HOLE = "\0\x01*\\d+\x01"  # where a string or a comment stood
_PART = rf"(?:[\w-]+|{_HOLE})"
_KEY = rf"{_PART}(?:[ \t]*\.[ \t]*{_PART})*"
_KEYS = re.compile(
    rf"^[ \t]*\[\[?[ \t]*(?P<table>{_KEY})(?=[ \t]*\]\]?[ \t]*(?:{_HOLE})?$)"
    rf"|(?:^|[{{,])[ \t]*(?P<key>{_KEY})(?=[ \t]*=)",
    re.M,
)
_SPACES = dict.fromkeys((0xA0, 0x202F, 0x205F, 0x3000, *range(0x2000, 0x200B)), " ")
_TYPED = _SPACES | dict.fromkeys(map(ord, "−–"), "-") | dict.fromkeys(map(ord, "\u200b\u2060\ufeff\x1a"))
MAX_NESTING = 20
MAX_SLIPS = 30


class Document:
    """`data` is the parsed text. `mistakes` are slips that did not stop the reading; the others raise."""

    def __init__(self, text: str, name: str) -> None:
        self.name, self.mistakes = name, Mistakes()
        self._lines, self._held = text.split("\n"), [""]
        self._keys: dict[str, int] = {}
        bare = _LITERAL.sub(self._hold, text).translate(_TYPED)
        bare = re.sub(r"(?<=[=\[,])(\s*[-+]?)\.(?=\d)", r"\g<1>0.", self._without_decimal_commas(bare))
        self._index(bare)
        self.data = self._parsed(self._restored(_KEYS.sub(_quoted, bare)).split("\n"))

    def located(self, mistakes: list[Mistake]) -> InputError:
        """All mistakes, in the order of the file, each with its line."""

        found = [(int(number), "", text) for number, text in self.mistakes]
        found += [(self._line_of(key), key, text) for key, text in mistakes]
        located = []
        for number, key, text in sorted(found, key=lambda mistake: mistake[0]):
            place = f"{self.name}, line {number}" if number else self.name
            located.append(Mistake(f"{place}: {key}" if key else place, text))
        return InputError(located)

    def _line_of(self, key: str) -> int:
        """That of the key, or of the nearest table that holds it; 0 if the file has neither."""
        while key and key not in self._keys:
            key, _, _ = key.rpartition(".")
        return self._keys.get(key, 0)

    def _slip(self, line: int, text: str) -> None:
        self.mistakes.add(str(line), f"{shown(self._lines[min(line, len(self._lines)) - 1].strip())} {text}")
        if len(self.mistakes) >= MAX_SLIPS:
            raise self.located([])

    def _hold(self, match: re.Match[str]) -> str:
        """Sets a string or a comment aside, and returns a placeholder with as many lines."""
        literal = match[0]
        if match["curly"]:
            self._slip(_line(match), 'has curly quotes. Type straight ones: "like this".')
            literal = f'"{literal[1:-1]}"'
        self._held.append(literal)
        return f"\0{len(self._held) - 1}\x01" + "\x02\n" * literal.count("\n")

    def _restored(self, bare: str) -> str:
        return re.sub("\0(\\d+)\x01(\x02\n)*", lambda hole: self._held[int(hole[1])], bare)

    def _without_decimal_commas(self, bare: str) -> str:
        def mend(match: re.Match[str]) -> str:
            # In a list, 1,5 may be two numbers. It is a slip only beside a separator that is typed another way.
            comma = re.search(r"(?<![\w.\0])\d+,\d+(?![\d.])", match[0])
            if not comma or (match[0][0] == "[" and not re.search(r";|,\s+[^\s\]]|,0\d", match[0])):
                return match[0]
            remedy = "Write a decimal point, no thousands separator, and a comma and a space between items."
            self._slip(_line(match), f"has {comma[0]}, with a decimal comma. {remedy}")
            return re.sub(r"(?<=\d),(?=\d)", ".", match[0]).replace(";", ",")

        return re.sub(r"=[ \t]*[-+]?\d+,\d+(?![\w.]*[ \t]*=)|\[[^\[\]{}]*\]", mend, bare)

    def _index(self, bare: str) -> None:
        """Notes the first line of each table, and of each key that is not inside brackets."""
        table = outer = ""
        depth = deepest = 0
        for number, line in enumerate(bare.split("\n"), 1):
            for match in _KEYS.finditer(line):
                dotted = match["table"] or match["key"]
                parts = [self._restored(part.strip()).strip("\"'") for part in dotted.split(".")]
                if match["table"] and not depth:
                    table = outer = ".".join(parts)
                elif not depth and match.start() == 0:
                    outer = ".".join(filter(None, [table, *parts]))
                else:
                    continue
                for count in range(outer.count(".") + 1):
                    self._keys.setdefault(outer.rsplit(".", count)[0], number)
            for bracket in re.findall(r"[\[\]{}]", line):
                depth = max(0, depth + (1 if bracket in "[{" else -1))
                deepest = max(deepest, depth)
            if max(deepest, outer.count(".")) > MAX_NESTING:
                self._slip(number, f"is nested more than {MAX_NESTING} deep. Close the brackets above it.")
                raise self.located([])

    def _parsed(self, lines: list[str]) -> dict[str, Any]:
        """Blanks each line that TOML refuses and tries again, so that all such lines are reported."""
        meaning_is_kept = True
        while True:
            try:
                data = tomllib.loads("\n".join(lines))
                break
            except ValueError as error:
                cause, number = _cause_and_line(error)
            last = len("\n".join(lines).rstrip().split("\n"))
            line = lines[(number or last) - 1]
            repeated = any(word in cause for word in ("overwrite", "twice", "Duplicate", "redefine", "mutate"))
            self._slip(number or last, "repeats a key or a section. Keep one." if repeated else _explained(cause, line))
            is_part_of_more = "=" not in line or '"""' in line or _unbalanced(line)
            if number is None or is_part_of_more:
                raise self.located([])
            lines[number - 1] = ""
            if not repeated or "inline" in cause:
                meaning_is_kept = False
        if not meaning_is_kept:
            raise self.located([])
        return data


def _cause_and_line(error: ValueError) -> tuple[str, int | None]:
    found = re.fullmatch(r"(?P<cause>.*) \(at (?:line (?P<line>\d+)|end).*\)", str(error), re.S)
    if not found:  # the only error that is not tomllib's own
        return "It has a number that is far too long", None
    return found["cause"], int(found["line"]) if found["line"] else None


def _line(match: re.Match[str]) -> int:
    return match.string.count("\n", 0, match.start()) + 1


def _quoted(match: re.Match[str]) -> str:
    """TOML wants quotes around a key with accents or Greek letters."""
    return re.sub(r"[\w-]+", lambda word: word[0] if word[0].isascii() else f'"{word[0]}"', match[0])


def _unbalanced(line: str) -> bool:
    return line.count("[") != line.count("]") or line.count("{") != line.count("}") or line.rstrip().endswith(",")


def _explained(cause: str, line: str) -> str:
    value = line.partition("=")[2].strip()
    if re.search("[“”„‘’]", line):
        remedy = 'Type straight quotes, "like this", in place of the curly ones.'
    elif line.startswith("```"):
        remedy = "Remove this line, which belongs to the page that the study was copied from."
    elif "\\" in line:
        remedy = "Put text that has a backslash in 'single quotes', or write / in a path."
    elif re.search(r"\b(True|False|TRUE|FALSE)\b", value):
        remedy = "Write true and false in small letters."
    elif line.count('"') % 2 or "Unclosed" in cause or "Unterminated" in cause:
        remedy = "Close each quote and bracket, here or above, put commas between items, and keep { … } on one line."
    elif "=" not in line or "key" in cause:
        remedy = "Write `name = value` or `[section]`, with no spaces in a name. A comment starts with #."
    else:
        remedy = 'Write a number plainly, as in 1500.5, and put a word or a formula in quotes, as in "2 * rate".'
    return f"is not valid TOML ({cause[0].lower()}{cause[1:]}). {remedy}"


def read_setting(text: str, flag: str) -> tuple[str, Any]:
    """Reads `name=value`. The value is TOML if it can be, and otherwise a word or a formula."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise InputError(f"{shown(text)} must be name=value, as in service_rate=2.5.", flag)
    try:
        document = Document(f"value = {value}", flag)
        if list(document.data) == ["value"] and not document.mistakes:
            return name, document.data["value"]
    except InputError:
        pass
    if value[0] in "[{":
        raise InputError(
            f"{shown(value)} is no list or table. Write [1.5, 2], or {{dist = 'erlang', k = 2, mean = 1}}.", name
        )
    return name, value
