"""`optq fit`: a time, from a file of records."""

import re
import warnings
from pathlib import Path
from typing import Any

import click

import optq
from optq.cli.options import Texts, json_option, path, require_new_figure, save_figure
from optq.cli.output import show, show_json
from optq.errors import InputError, Notice, shown


@click.command(
    epilog="FILE is a CSV or .xlsx file. With no flags, optq says what its columns look like, and suggests a command. "
    "For a date beside its time of day, give --start, --end or --events twice."
)
@click.argument("file")
@click.option("--time", metavar="COLUMN", help="Durations.")
@click.option("--start", multiple=True, metavar="COLUMN", help="The dates on which the times began.")
@click.option("--end", multiple=True, metavar="COLUMN", help="The dates on which they ended.")
@click.option("--events", multiple=True, metavar="COLUMN", help="Dates or readings, whose gaps are the times.")
@click.option("--asset", metavar="COLUMN", help="The machine, within which the gaps are taken.")
@click.option("--since", metavar="DATE", help="The date or reading at which all assets were new.")
@click.option("--until", metavar="DATE", help="The one at which the records end, with open jobs still running.")
@click.option("--after", metavar="COLUMN", help="The age at which a unit was last seen sound.")
@click.option("--before", metavar="COLUMN", help="The age at which it was found failed; empty if it was not.")
@click.option("--count", metavar="COLUMN", help="The number of units that each row stands for.")
@click.option("--status", metavar="COLUMN", help="Whether each unit failed.")
@click.option("--running", multiple=True, metavar="VALUE", help="The status of a unit that had not. Repeatable.")
@click.option("--entry", metavar="COLUMN", help="The age at which a unit came under observation.")
@click.option(
    "--where", multiple=True, metavar="COLUMN=VALUE", help="Keep only these rows; also !=, >=, <=. Repeatable."
)
@click.option("--missing", metavar="skip", help="Leave out rows without a value.")
@click.option("--unit", metavar="NAME", help="For dates: seconds to years. By default hours.")
@click.option("--dist", metavar="FAMILY", help="In place of optq's choice.")
@click.option("--level", type=float, metavar="P", help="Of the intervals. By default 0.9.")
@click.option("--sheet", metavar="NAME", help="Of a workbook, if several have the columns.")
@click.option("--dates", metavar="ORDER", help="day-first or month-first, if the file does not show it.")
@click.option("--decimal", metavar="MARK", help="point or comma, if the file does not show it.")
@click.option("--plot", type=path, metavar="FILE", help="Draw the probability plot, as .png, .pdf or .svg.")
@json_option
def fit(file: str, running: Texts, where: Texts, plot: Path | None, as_json: bool, **keys: Any) -> None:
    """Fit a time to records of failures, repairs or calls."""
    if plot:
        require_new_figure(plot, "--plot")
    keys |= {"running": list(running) or None, "where": _conditions(where)}
    with warnings.catch_warnings():
        if not as_json:  # the text has them in it
            warnings.simplefilter("ignore", Notice)
        found = optq.fit(file, **{name: value for name, value in keys.items() if value not in (None, ())})
    if plot:
        save_figure(optq.figures(found)["probability_plot"], plot, "--plot")
    if as_json:
        show_json({name: value for name, value in found.as_dict().items() if name not in ("records", "notes")})
    elif plot:
        show(found, f"The probability plot is {plot}")
    else:
        show(found, "To see the fit against the records, add --plot fit.png")


def _conditions(given: Texts) -> dict[str, Any]:
    """A column that is named twice with = may have either value."""
    values: dict[str, list[str]] = {}
    limits: dict[str, dict[str, Any]] = {}
    for text in given:
        match = re.fullmatch(r"\s*(\S.*?)\s*(!=|>=|<=|=)\s*(.*?)\s*", text)
        if not match:
            raise InputError(f"{shown(text)} must be column=value, as in System=20, or have !=, >= or <=.", "--where")
        column, sign, value = match.groups()
        if sign == "=":
            values.setdefault(column, []).append(value)
        elif sign == "!=":
            limits.setdefault(column, {}).setdefault("not", []).append(value)
        else:
            key = "min" if sign == ">=" else "max"
            if limits.setdefault(column, {}).setdefault(key, value) != value:
                raise InputError(f"'{column}' has {sign} twice. Keep one.", "--where")
        if column in values and column in limits:
            raise InputError(f"'{column}' has = beside another condition. Keep one kind.", "--where")
    return {**values, **limits}
