"""A design under a schedule, slot by slot: its table, and how today's design differs."""

from typing import Any

from typing_extensions import TypedDict  # before Python 3.12, pydantic reads no other

from optq.table import Table


class BySlot(TypedDict, total=False):
    """It is empty without a schedule. Each list has a number for each slot."""

    starts: list[float]
    period: float
    unit_hours: float  # the unit of time in hours, where records have told it
    inputs: dict[str, list[Any]]  # a count stays an int
    chosen: list[str]  # the inputs that the variables set
    measures: dict[str, list[float]]
    targets: dict[str, float]  # the bound that a constraint sets on a measure in every slot
    missed: list[int]  # the slots in which one of those is missed


def clock_times(cycle: BySlot) -> list[Any]:
    """The slots' starts, as times of day if the cycle is known to be a day or a week."""
    hours = cycle.get("unit_hours")
    if not hours:
        return list(cycle["starts"])
    days = ["Mon ", "Tue ", "Wed ", "Thu ", "Fri ", "Sat ", "Sun "] if round(cycle["period"] * hours) > 24 else [""]
    minutes = [round(60 * hours * start) for start in cycle["starts"]]
    return [f"{days[minute // 1440 % len(days)]}{minute // 60 % 24:02}:{minute % 60:02}" for minute in minutes]


def slot_table(cycle: BySlot, today: BySlot) -> Table:
    columns = cycle["inputs"] | cycle["measures"]
    if is_comparable(cycle, today):
        columns |= {f"today's {name}": today["inputs"][name] for name in cycle["chosen"]}
        columns |= {f"today's {name}": today["measures"][name] for name in cycle["targets"]}
    return Table("By slot", ["from", *columns], [list(row) for row in zip(clock_times(cycle), *columns.values())], 4)


def is_comparable(cycle: BySlot, today: BySlot) -> bool:
    return bool(today) and today["starts"] == cycle["starts"] and today["measures"].keys() == cycle["measures"].keys()


def against_today(cycle: BySlot, today: BySlot) -> list[str]:
    if not is_comparable(cycle, today):
        return []
    slots, said = len(cycle["starts"]), []
    if today["missed"]:
        said.append(f"Today's design misses its target in {len(today['missed'])} of the {slots} slots.")
    for name in cycle["chosen"]:
        pairs = list(zip(today["inputs"][name], cycle["inputs"][name]))
        lower, higher = sum(now < best for now, best in pairs), sum(now > best for now, best in pairs)
        said.append(f"Today, {name} is lower than chosen in {lower} of the {slots} slots, and higher in {higher}.")
    return said
