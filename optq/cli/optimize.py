"""`optq optimize`: the best design of a study."""

from typing import Any

import click

import optq
from optq.cli.options import (
    STUDY_FILE,
    Texts,
    json_option,
    method_option,
    precision_option,
    read_settings,
    set_option,
    study_argument,
)
from optq.cli.output import omit_notice_of_defaults, printable, show, show_json
from optq.errors import InfeasibleError, InputError

# These are arguments of `minimize` itself.
NOT_OPTIONS = {"problem", "optimizer", "evaluations", "seed", "prove", "gap"}


@click.command(epilog=STUDY_FILE)
@study_argument
@click.option("--optimizer", default="auto", show_default=True, metavar="NAME", help="One of `optq optimizers`.")
@click.option("--evaluations", type=int, metavar="N", help="The budget. 3,000, except for auto.")
@click.option("--seed", type=int, metavar="N", help="By default the study's, or 0.")
@click.option("--option", "options", multiple=True, metavar="NAME=VALUE", help="One of the optimizer's. Repeatable.")
@click.option("--prove", is_flag=True, help="Also give a bound that no design beats. Ctrl-C gives the bound so far.")
@click.option("--gap", type=float, metavar="SHARE", help="How close the bound must come. 1e-3 by default.")
@method_option
@precision_option
@set_option
@json_option
def optimize(
    study: str,
    optimizer: str,
    evaluations: int | None,
    seed: int | None,
    options: Texts,
    prove: bool,
    gap: float | None,
    method: str | None,
    precision: float | None,
    settings: Texts,
    as_json: bool,
) -> None:
    """Find the cheapest design, or the most profitable."""
    from optq.results.stored import public

    omit_notice_of_defaults()
    loaded = optq.load_study(study, read_settings(settings), method=method, precision=precision)
    own_options = read_settings(options, "--option")
    clashes = own_options.keys() & NOT_OPTIONS
    if clashes:
        raise InputError(f"'{min(clashes)}' is no option of an optimizer. Use its own flag.", "--option")
    if seed is None:
        seed = loaded.seed
    try:
        best = optq.minimize(
            loaded.problem, optimizer, evaluations=evaluations, seed=seed, prove=prove, gap=gap, **own_options
        )
    except InfeasibleError as error:
        if as_json:
            show_json(public(error.nearest))
        if _was_interrupted(error.nearest):
            click.echo(printable(str(error)), err=True)
            raise KeyboardInterrupt from None
        raise
    interrupted = _was_interrupted(best)
    doubt = loaded.uncertainty.run(best, seed) if loaded.uncertainty and not interrupted else None
    if as_json:
        found = public(best)
        if doubt:
            found["uncertainty"] = doubt.as_dict()
        show_json(found)
    elif doubt:
        show(best, "\n".join([doubt.headline(), *doubt.warnings()]))
    else:
        show(best)
    if interrupted:
        raise KeyboardInterrupt


def _was_interrupted(result: Any) -> bool:
    """A proof catches Ctrl-C so as to give its bound so far. The command still ends as Ctrl-C ends any other."""
    return bool(result and result.proof and result.proof.ending == "interrupted")
