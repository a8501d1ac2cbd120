"""The time limit and Ctrl-C, as one question that any loop in any process can ask."""

import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path


class OutOfTime(Exception):
    """Raised inside a search, whose caller returns the best that it has seen."""


@dataclass(frozen=True)
class Budget:
    """A wall-clock deadline, and a file whose existence tells every local process to stop."""

    deadline: float = float("inf")
    stop_file: Path | None = None

    @property
    def interrupted(self) -> bool:
        return self.stop_file is not None and self.stop_file.exists()

    @property
    def spent(self) -> bool:
        return time.time() >= self.deadline or self.interrupted

    @property
    def seconds(self) -> float | None:
        """The time left, or None without a limit."""
        return None if self.deadline == float("inf") else max(self.deadline - time.time(), 0.01)

    def check(self) -> None:
        if self.spent:
            raise OutOfTime

    def interrupt(self) -> None:
        if self.stop_file is not None:
            self.stop_file.touch()

    def within(self, seconds: float) -> "Budget":
        return replace(self, deadline=min(self.deadline, time.time() + seconds))


UNLIMITED = Budget()


@contextmanager
def interruptible(time_limit: float | None) -> Iterator[Budget]:
    """A budget that the first Ctrl-C spends. A second one raises KeyboardInterrupt as usual."""
    with tempfile.TemporaryDirectory(prefix="secondbest-") as folder:
        budget = Budget(time.time() + (time_limit or float("inf")), Path(folder) / "stop")

        def on_interrupt(*_: object) -> None:
            if budget.interrupted:
                raise KeyboardInterrupt
            budget.interrupt()

        # A program that handles the signal itself keeps its handler.
        ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        ours = ours and threading.current_thread() is threading.main_thread()
        if ours:
            signal.signal(signal.SIGINT, on_interrupt)
        try:
            yield budget
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
