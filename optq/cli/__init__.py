"""Arguments in, tables or JSON out."""

import io
import os
import sys
import warnings

from optq.cli.commands import app
from optq.cli.output import show_error, show_warning
from optq.errors import OptqError

__all__ = ["main"]


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console may lack Greek letters
    # The solvers bring their own threads, and starting a second pool for BLAS only slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.showwarning = show_warning
    try:
        app(prog_name="optq")
    except OptqError as error:
        show_error(error)
        sys.exit(error.exit_status)
