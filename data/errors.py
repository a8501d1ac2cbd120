"""The errors and warnings that the package raises on purpose."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """The input or the options are wrong. The command line exits with 2.

    Examples:
        >>> try:
        ...     sb.solve("two-arcs")
        ... except sb.InputError as error:
        ...     print(error)
        'two-arcs' is not a file, a folder or a bundled case; did you mean 'two-arc'?
    """


class SolverError(RuntimeError):
    """A solver is missing or failed, or no tolls meet the policy. The command line exits with 3.

    Examples:
        >>> try:
        ...     sb.solve("two-arc", min_revenue=1000)
        ... except sb.SolverError as error:
        ...     print(str(error).partition(".")[0])
        no tolls were found that meet the constraints
    """


class InputWarning(UserWarning):
    """The input was read, but something in it deserves a look.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=sb.InputWarning):
        ...     problem = sb.load("two-arc")
    """


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Give an InputWarning, but only once while warnings are being collected."""
    if (collected := _collected.get()) is not None:
        if message in collected:
            return
        collected.append(message)
    warnings.warn(message, InputWarning, stacklevel=3)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Collect the warnings given meanwhile, whatever Python's filters do with them."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def counted(number: float, noun: str) -> str:
    """Write a number with its noun, as in "1 link" or "2 links"."""
    amount = f"{number:,.7g}" if abs(number) < 1e6 else f"{number:,.0f}"
    return f"{amount} {noun}{'' if number == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """Write a clause that proposes the nearest known word, or nothing."""
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f"; did you mean '{close[0]}'?" if close else ""


def shortlist(names: Iterable[object], most: int = 12) -> str:
    """Join names by commas, and count those past the first few."""
    listed = [str(name)[:80] for name in names]
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
