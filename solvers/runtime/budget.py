"""The time limit and Ctrl-C, as one question that any loop in any process can ask."""

import math
import os
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path


class OutOfTime(Exception):
    """Raised inside a search, whose caller returns the best that it has seen."""


@dataclass(frozen=True)
class Budget:
    """A wall-clock deadline, and a file whose existence tells every local process to stop.

    Either takes effect `grace` seconds late.
    """

    deadline: float = math.inf
    stop_file: Path | None = None
    grace: float = 0.0

    @property
    def interrupted(self) -> bool:
        """Whether the user has pressed Ctrl-C."""
        # The engine asks at every iteration, and `Path.exists` takes twice as long.
        return self.stop_file is not None and os.access(self.stop_file, os.F_OK)

    @property
    def spent(self) -> bool:
        """Whether it is time to stop."""
        return time.time() >= self._end

    @property
    def seconds(self) -> float | None:
        """The time left, or None without a limit."""
        return None if self._end == math.inf else max(self._end - time.time(), 0.01)

    def check(self) -> None:
        """Raise OutOfTime if the budget is spent."""
        if self.spent:
            raise OutOfTime

    def within(self, seconds: float) -> "Budget":
        """Return a budget that also ends at most so many seconds from now."""
        return replace(self, deadline=min(self.deadline, time.time() + seconds - self.grace))

    def less(self, seconds: float) -> "Budget":
        """Return a budget whose deadline is so many seconds earlier."""
        return replace(self, deadline=self.deadline - seconds)

    def with_grace(self, seconds: float) -> "Budget":
        """Return a budget that ends so many seconds after the deadline or the Ctrl-C."""
        return replace(self, grace=seconds)

    @property
    def _end(self) -> float:
        """The moment at which the budget is spent."""
        stop = self.stop_file
        stopped = stop.stat().st_mtime if stop is not None and self.interrupted else math.inf
        return min(self.deadline, stopped) + self.grace


UNLIMITED = Budget()
_stop_file: ContextVar[Path | None] = ContextVar("stop_file", default=None)


@contextmanager
def interruptible(time_limit: float | None) -> Iterator[Budget]:
    """Give a budget that the first Ctrl-C spends. A second raises KeyboardInterrupt as usual.

    One such context within another shares its Ctrl-C.
    """
    deadline = time.time() + (time_limit or math.inf)
    if (outer := _stop_file.get()) is not None:
        yield Budget(deadline, outer)
        return
    with tempfile.TemporaryDirectory(prefix="secondbest-") as folder:
        stop_file = Path(folder) / "stop"
        budget = Budget(deadline, stop_file)

        def on_interrupt(*_: object) -> None:
            if budget.interrupted:
                raise KeyboardInterrupt
            stop_file.touch()

        # A program that handles the signal itself keeps its handler.
        ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        ours = ours and threading.current_thread() is threading.main_thread()
        if ours:
            signal.signal(signal.SIGINT, on_interrupt)
        token = _stop_file.set(stop_file)
        try:
            yield budget
        finally:
            _stop_file.reset(token)
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
