"""`optq models` and `optq optimizers`: what is installed, and what each one takes."""

import click

from optq.cli.options import json_option
from optq.cli.output import show, show_json
from optq.errors import at_key


@click.command()
@click.argument("name", required=False)
@json_option
def models(name: str | None, as_json: bool) -> None:
    """List the models, or show one's parameters and measures."""
    from optq import catalogue
    from optq.cli import listing
    from optq.study.finding import shipped

    if name is None:
        table = listing.overview("models")
        before, after = "", f"Shipped studies: {', '.join(shipped())}."
    else:
        with at_key("model"):
            kind = catalogue.model_class(name)
        table = listing.inputs(kind, "parameter")
        before, after = listing.summary(kind), listing.measures(kind)
    if as_json:
        show_json(list(table))
    else:
        show(before, table, after)


@click.command()
@click.argument("name", required=False)
@json_option
def optimizers(name: str | None, as_json: bool) -> None:
    """List the optimizers, or show one's options."""
    from optq import catalogue
    from optq.cli import listing
    from optq.errors import InputError
    from optq.optimizers.from_file import names_a_file
    from optq.optimizers.registry import find_optimizer

    if name:
        family, _, variant = name.partition(":")
        if names_a_file(name):
            raise InputError("is a file of your own. Its options are the arguments of its class.", name)
        if variant:
            find_optimizer(name)  # refuses a variant that does not exist
        kind = catalogue.find("optimizers", family)
        before, table = listing.summary(kind), listing.inputs(kind, "option")
    else:
        before, table = "", listing.overview("optimizers")
    if as_json:
        show_json(list(table))
    else:
        show(before, table)
