"""The errors and warnings that the package raises on purpose."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """The input or the options are wrong. The command line exits with 2."""


class SolverError(RuntimeError):
    """A solver is missing or failed. The command line exits with 3."""


class InputWarning(UserWarning):
    """The input was read, but something in it deserves a look."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A clause that proposes the nearest known word, or nothing."""
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f"; did you mean '{close[0]}'?" if close else ""
