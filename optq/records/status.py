"""Reads the column that says which units failed, and which were still running when the records end."""

import difflib
import re
from collections.abc import Sequence

import numpy as np

from optq.errors import InputError
from optq.records.column import SKIP_HINT, Column, folded, is_missing

YES = {"1", "yes", "y", "true", "ja", "oui", "si", "sí", "wahr", "vrai"}
NO = {"0", "no", "n", "false", "nein", "non", "falsch", "faux"}
FAILED = {"f", "fail", "failed", "failure", "fault", "broken", "breakdown", "dead", "died", "event", "uncensored"}
RUNNING = {
    *("s", "c", "censored", "right censored", "right-censored", "suspended", "suspension", "survived", "survivor"),
    *("running", "still running", "working", "operating", "in service", "active", "alive", "ok"),
    *("not failed", "unfailed", "no failure"),
}
# In a column with such a name, 1 means a failure to some people and the opposite to others.
_NAMES_SURVIVAL = re.compile(
    r"[cz]ens|susp|surviv|running|working|operating|service|active|alive|\b(ok|not?|c)\b|unfail"
)
_NAMES_FAILURE = re.compile(r"status|event|fail|fault|broke|dead|died|death|observed")
SLIP_OF_THE_PEN = 0.85  # difflib's likeness between a word and itself with one wrong letter


def read_status(column: Column, running: Sequence[str] | None, notes: list[str]) -> np.ndarray:
    """True where a unit failed. `running` has the values that mark one which had not."""
    words = column.each(folded, object)
    present = set(words)
    if running is not None:
        return _by_named_values(column, words, {folded(word) for word in running}, notes)
    column.require(~column.missing(), f"but must say whether the unit failed. Fill it in. {SKIP_HINT}")
    name = folded(column.name)
    if present == {"t", "f"}:  # as R and PostgreSQL write them; beside other letters, F is a failure
        words = np.where(words == "t", "true", "false")
    if set(words) <= YES | NO:
        if _NAMES_SURVIVAL.search(name):
            raise InputError(
                f"In a column named '{column.name}', {' and '.join(sorted(present))} could mean either. Give the value "
                f"of a unit that had not failed, as in running = {max(present)} or --running {max(present)}."
            )
        if not _NAMES_FAILURE.search(name):
            notes.append(f"In '{column.name}', 1 or yes is read as a failure. If it means the opposite, set `running`.")
        return _among(words, YES)
    answers = _among(words, YES | NO)
    known = answers if answers.mean() > 0.5 else _among(words, FAILED | RUNNING)
    column.require(
        known,
        "which does not say whether the unit failed. Correct it, or give with `running` the values of units that had "
        f"not. The column has: {_listing(present)}.",
    )
    return _among(words, FAILED)


def _by_named_values(column: Column, words: np.ndarray, running: set[str], notes: list[str]) -> np.ndarray:
    present = set(words)
    others = present - running
    column.require(
        ~_among(words, set(filter(is_missing, others))),
        f"but must say whether the unit failed. Fill it in, or add it to `running`. {SKIP_HINT}",
    )
    is_opposite = (running <= YES and others <= NO) or (running <= NO and others <= YES) or others <= FAILED
    if not present & running and not is_opposite:
        raise InputError(f"no row has {_listing(running)} in '{column.name}'. It has: {_listing(present)}.", "running")
    alike = {word for word in others - FAILED if difflib.get_close_matches(word, running, 1, SLIP_OF_THE_PEN)}
    alike |= {word for word in others if _letters(word) and _letters(word) in map(_letters, running)}
    if running & RUNNING:
        alike |= others & RUNNING
    column.require(
        ~_among(words, alike), "which looks like a unit that had not failed. Correct it, or add it to `running`."
    )
    if len(others) > 1:
        notes.append(f"In '{column.name}', each of these counts as a failure: {_listing(others)}.")
    return _among(words, others)


def _letters(word: str) -> str:
    """Without the stops and dashes by which P.M. differs from PM. A code with digits keeps its own, as -1 must."""
    return "" if re.search(r"\d", word) else re.sub(r"[\W_]", "", word)


def _among(words: np.ndarray, chosen: set[str]) -> np.ndarray:
    return np.fromiter(map(chosen.__contains__, words.tolist()), bool, len(words))


def _listing(words: set[str]) -> str:
    most = 12
    return ", ".join(f"'{word}'" for word in sorted(words)[:most]) + (", …" if len(words) > most else "")
