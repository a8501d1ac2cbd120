"""The command line. Exit 0 with a result, 2 for bad input, 3 for a solver failure."""

import sys
import warnings
from typing import Any

from secondbest.cli.commands import app
from secondbest.data.errors import InputError, SolverError


def main() -> None:
    warnings.showwarning = _show_warning
    # A name that the terminal cannot show must not end a run that has succeeded.
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    try:
        app(prog_name="secondbest")
    except (InputError, SolverError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 3)
    except MemoryError:
        print("error: out of memory; try method 'sensitivity', or fewer --jobs", file=sys.stderr)
        sys.exit(3)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
