"""Which rows `where` keeps."""

import re
from collections.abc import Sequence

import numpy as np

from optq.errors import InputError, suggest
from optq.records.column import Column, Setting, folded, is_missing, listed
from optq.records.dates import SECONDS_IN_A_DAY, has_clock, holds_dates, read_dates
from optq.records.numbers import NumberReader
from optq.records.query import Condition, Query, Values
from optq.records.sheet import Sheet


def selected(
    sheet: Sheet, where: Sequence[Condition], query: Query, numbers: NumberReader, notes: list[str]
) -> np.ndarray:
    """True for each row that meets all conditions."""
    kept = np.ones(len(sheet.lines), bool)
    for condition in where:
        column = sheet.columns[condition.column]
        if condition.values:
            kept &= _among(column, condition.values, "Left out, since", notes)
        if condition.excluded:
            kept &= ~_among(column, condition.excluded, "Kept, though", notes)
    for condition in where:  # ranges come last, so that only the rows still kept need a date or a number
        if condition.low is None and condition.high is None:
            continue
        whole = sheet.columns[condition.column]
        unclear = kept & whole.missing()
        if unclear.any():
            notes.append(f"Left out, since '{whole.name}' has no clear value: {listed(whole.lines[unclear])}.")
        kept &= ~unclear
        if kept.any():
            kept[kept] = _in_range(whole.rows(kept), whole, condition, query.dates, numbers)
    if not kept.any():
        raise InputError("no row meets all of these conditions together. Drop one, or widen it.", "where")
    notes.append(f"The selection keeps {kept.sum():,} of the {len(kept):,} rows.")
    return kept


def _among(column: Column, values: Values, fate_of_unclear: str, notes: list[str]) -> np.ndarray:
    wanted = {folded(value) for value in values}
    words = {cell: folded(cell) for cell in set(column.cells)}
    present = set(words.values())
    for value in values:
        if folded(value) not in present:
            known = sorted({cell.strip() for cell in words})
            raise InputError(f"no row has '{value}' in '{column.name}'. {suggest(value, known)}", "where")
    unclear = set(filter(is_missing, present)) - wanted
    if all(map(str.isdecimal, wanted)):  # among numbers, "about 20" may be a row that belongs
        unclear |= {word for word in present if not re.fullmatch(r"[-+\d.,e]+", word)}
    if unclear:
        lines = column.lines[column.each(lambda cell: words[cell] in unclear, bool)]
        notes.append(f"{fate_of_unclear} '{column.name}' has no clear value: {listed(lines)}.")
    for word in wanted:
        if re.fullmatch(r"\d+\.\d+", word):  # as tags, 1.1 and 1.10 are different things
            spellings = sorted({cell.strip() for cell, other in words.items() if other == word})
            if len(spellings) > 1:
                notes.append(f"In '{column.name}', {' and '.join(spellings)} count as the same number.")
    return column.each(lambda cell: words[cell] in wanted, bool)


def _in_range(
    column: Column, whole: Column, condition: Condition, order: str | None, numbers: NumberReader
) -> np.ndarray:
    """Both ends are included, and a last date without a time of day includes all of that day."""
    given = {"min": condition.low, "max": condition.high}
    ends = {key: Setting.of(f"where.{condition.column}.{key}", text) for key, text in given.items() if text is not None}
    is_dated = holds_dates(column)
    if is_dated:
        values, *limits = read_dates([column, *ends.values()], order, [whole], allow_placeholders=True)
    else:
        amounts = numbers.readings(column)
        values, limits = amounts.values, [numbers.beside(amounts, end).values for end in ends.values()]
    bounds = dict(zip(ends, limits))
    low, high = bounds.get("min", -np.inf), bounds.get("max", np.inf)
    if is_dated and condition.high is not None and not has_clock(condition.high):
        return (low <= values) & (values < high + SECONDS_IN_A_DAY)
    return (low <= values) & (values <= high)
