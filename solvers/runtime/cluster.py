"""A Dask cluster as a pool of workers, which may be empty for a while, or go away."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any

from secondbest.data.errors import InputError, SolverError, warn

_PATIENCE_SECONDS = 10
# What a client raises, in one release or another, once its scheduler is gone.
_LOST = (OSError, RuntimeError, CancelledError)


class Cluster:
    """A Dask client with the interface of a pool of processes."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._pool = client.get_executor(pure=False, retries=0)
        self._lost, self._said = False, set[str]()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Send a task to the cluster. Without a scheduler, its future never finishes."""
        if not self._lost and self._client.status == "running":
            with suppress(*_LOST):
                return self._pool.submit(function, *arguments)
        return Future()

    def dropped(self, future: Future[Any]) -> bool:
        """Say whether a finished future has no answer because the scheduler went away."""
        from distributed import KilledWorker

        failure = None if future.cancelled() else future.exception()
        if isinstance(failure, KilledWorker):
            raise SolverError(
                "workers of the cluster died on one task; they may have too little memory"
            )
        return future.cancelled() or (failure is not None and not self.working())

    def working(self) -> bool:
        """Say whether any worker can take a task. If none can, the user is told once."""
        client, threads = self._client, None
        if not self._lost and client.status == "running":
            with suppress(*_LOST, AttributeError):
                threads = client.sync(client.scheduler.ncores, callback_timeout=_PATIENCE_SECONDS)
        self._lost = threads is None
        if not threads:
            state = "was lost; tasks run here" if self._lost else _NO_WORKERS
            if state not in self._said:
                self._said.add(state)
                warn(f"the Dask scheduler at {self._address} {state}")
        return bool(threads)


_NO_WORKERS = "has no workers; tasks run here until one joins"


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    """Connect to the scheduler at this address, for as long as the context lasts."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install the extra [cluster]") from None
    try:
        client = distributed.Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with _quiet("distributed.client", "distributed.batched", "distributed.core"):
        try:
            yield Cluster(client, address)
        finally:
            with suppress(*_LOST):
                client.close(timeout=2)


@contextmanager
def _quiet(*names: str) -> Iterator[None]:
    """Silence these loggers, since Dask reports a lost connection with a traceback."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
