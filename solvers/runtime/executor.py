"""Where independent tasks run: here, in local processes or on a Dask cluster.

Tasks are cut the same way whatever the number of workers, and each starts from the same shared
state, so answers do not depend on where they ran.
"""

import hashlib
import json
import os
import shutil
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from secondbest.data.errors import InputError, SolverError
from secondbest.data.files import write_atomically
from secondbest.solvers.runtime import processes
from secondbest.solvers.runtime.budget import Budget, OutOfTime
from secondbest.solvers.runtime.cluster import Cluster, connected
from secondbest.solvers.runtime.memory import workers_that_fit

Task = Callable[[Any, Any, Budget], Any]

# How long running tasks get to hand in their best once the budget is spent.
_HAND_IN_SECONDS = 5
# A worker with its libraries and compiled kernels.
_IDLE_BYTES = 3e8


class Executor:
    """Runs `task(shared, item, budget)` for many items. Items and answers must suit JSON.

    With a `folder`, each finished answer is saved there and is not computed again.
    """

    def __init__(self, pool: Any = None, folder: Path | None = None) -> None:
        self._pool, self._folder = pool, folder
        self._saved_here: set[str] = set()
        # How many answers were those of an earlier run.
        self.resumed = 0
        # Whether tasks were left running.
        self.abandoned = False

    def map(
        self, task: Task, shared: Any, items: Sequence[Any], budget: Budget, name: str = ""
    ) -> list[Any]:
        """Run a task for each item, and return the answers in order, or None where time ran out.

        `name` tells the saved answers for one `shared` from those for another.
        """
        keys = [f"{task.__qualname__} {name} {json.dumps(item)}" for item in items]
        answers = [self._saved(key) for key in keys]
        todo = {n: items[n] for n, answer in enumerate(answers) if answer is None}
        run = _run_here if self._pool is None or len(todo) < 2 else self._run_in_pool
        for n, answer in run(task, shared, todo, budget):
            # An answer from the end of the budget may be cut short, so a resumed run redoes it.
            if not budget.spent:
                self._save(keys[n], answer)
            answers[n] = answer
        return answers

    def complete(
        self, task: Task, shared: Any, items: Sequence[Any], budget: Budget, name: str = ""
    ) -> list[Any]:
        """Do the same as `map`, but raise OutOfTime if any answer is missing."""
        answers = self.map(task, shared, items, budget, name)
        if any(answer is None for answer in answers):
            raise OutOfTime
        return answers

    def forget(self) -> None:
        """Remove the saved answers, once the run that needed them has ended."""
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
            with suppress(OSError):
                self._folder.parent.rmdir()

    def _run_in_pool(
        self, task: Task, shared: Any, todo: dict[int, Any], budget: Budget
    ) -> Iterator[tuple[int, Any]]:
        """Yield each item's number and answer as workers finish. Lost tasks run here."""
        pending: dict[Future[Any], int] = {}
        waiting = list(todo)[::-1]
        cluster = self._pool if isinstance(self._pool, Cluster) else None
        try:
            while (pending or waiting) and not budget.with_grace(_HAND_IN_SECONDS).spent:
                # A short queue keeps memory level, and leaves little to cancel.
                while waiting and len(pending) < 256:
                    n = waiting.pop()
                    pending[self._pool.submit(_in_worker, task, shared, todo[n], budget)] = n
                done = wait(pending, 0.1, FIRST_COMPLETED).done
                if not done and cluster and not cluster.working():
                    done = {next(iter(pending))}
                for future in done:
                    n = pending.pop(future)
                    if cluster and (future.cancel() or cluster.dropped(future)):
                        yield n, _attempt(task, shared, todo[n], budget)
                    else:
                        yield n, future.result()
        except BrokenExecutor:
            raise SolverError(
                "a worker process died, perhaps for lack of memory; try fewer --jobs"
            ) from None
        finally:
            for future in pending:
                self.abandoned |= not future.cancel()

    def _path(self, key: str) -> Path | None:
        """Return the file for a task's answer, or None if answers are not saved."""
        return self._folder and self._folder / f"{_digest(key)}.json"

    def _saved(self, key: str) -> Any:
        """Return the saved answer of a task, or None if it is missing or damaged."""
        if (path := self._path(key)) is None:
            return None
        try:
            digest, answer = json.loads(path.read_text())
        except (OSError, ValueError, TypeError, RecursionError):
            return None
        # A file that was damaged may still be valid JSON.
        if digest != _digest(key + json.dumps(answer)):
            return None
        self.resumed += key not in self._saved_here
        return answer

    def _save(self, key: str, answer: Any) -> None:
        """Save a task's answer with a checksum."""
        if (path := self._path(key)) is not None and answer is not None:
            write_atomically(path, json.dumps([_digest(key + json.dumps(answer)), answer]))
            self._saved_here.add(key)


@contextmanager
def executor(
    jobs: int | None, scheduler: str | None, folder: Path | None, task_bytes: float = 0.0
) -> Iterator[Executor]:
    """Start any workers, for as long as the context lasts.

    `task_bytes` is about the most memory that one task takes.
    """
    if scheduler and jobs:
        raise InputError("choose either --jobs, for this machine, or --scheduler, for a cluster")
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        pool: Any = None
        if scheduler:
            pool = stack.enter_context(connected(scheduler))
        elif (
            jobs and jobs > 1 and (workers := workers_that_fit(jobs, _IDLE_BYTES + task_bytes)) > 1
        ):
            import loky

            pool = loky.ProcessPoolExecutor(
                workers,
                timeout=20,
                initializer=_start_worker,
                initargs=(os.getpid(),),
                env={"NUMBA_NUM_THREADS": "1"},
            )
            stack.callback(pool.shutdown, kill_workers=True)
        yield (running := Executor(pool, folder))
        if pool is not None and not scheduler and not running.abandoned:
            # Idle workers leave in good order; killed ones would leak their semaphores.
            pool.shutdown()


def _digest(text: str) -> str:
    """Return a short hash of a text."""
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _start_worker(parent: int) -> None:
    """Make a worker ignore Ctrl-C, which its budget handles, and end with its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    processes.end_with(parent)


def _run_here(
    task: Task, shared: Any, todo: dict[int, Any], budget: Budget
) -> Iterator[tuple[int, Any]]:
    """Yield each item's number and answer, computed in this process."""
    for n, item in todo.items():
        yield n, _attempt(task, shared, item, budget)


def _in_worker(task: Task, shared: Any, item: Any, budget: Budget) -> Any:
    """Run one task in a worker, on one thread."""
    with threadpool_limits(1):
        return _attempt(task, shared, item, budget)


def _attempt(task: Task, shared: Any, item: Any, budget: Budget) -> Any:
    """Run one task, and return None if time runs out."""
    with suppress(OutOfTime):
        budget.check()
        return task(shared, item, budget)
    return None
