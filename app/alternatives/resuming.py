"""Which schemes an earlier run had finished when it was stopped.

While a run lasts, each finished scheme's folder holds a small file that says which problem and
options its result answers. The run removes those files once it has written its page.
"""

import hashlib
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from secondbest.data.errors import InputError
from secondbest.data.files import bytes_if_any, write_atomically
from secondbest.data.instance import Instance
from secondbest.data.schema.options import Options
from secondbest.solvers.results.result import Result

_MARK = ".finished"
STOPPED = "the run was stopped before this scheme was reached"
_RESUMED = "This scheme was solved by an earlier run, which was stopped."


def remember(problem: Instance, options: Options, result: Result) -> None:
    """Mark the result in the folder `options.out` as finished, unless it was cut short."""
    if options.out and result.status != "limit":
        write_atomically(Path(options.out) / _MARK, _identity(problem, options, result))


def finished(problem: Instance, options: Options) -> Result | None:
    """Return the result that an earlier run left for this very problem and these options."""
    if options.out and (mark := bytes_if_any(Path(options.out) / _MARK)):
        with suppress(InputError):
            result = Result.load(options.out)
            if mark == _identity(problem, options, result):
                return result.model_copy(update={"notes": [*result.notes, _RESUMED]})
    return None


def forget(options: Options) -> None:
    """Remove the mark from the folder `options.out`."""
    if options.out:
        with suppress(OSError):
            (Path(options.out) / _MARK).unlink()


def _identity(problem: Instance, options: Options, result: Result) -> bytes:
    """Return a digest of all that shapes the result, and of the result itself."""
    shaping = options.shaping_json()
    labels = problem.name, problem.units, problem.appraisal, problem.reading.description
    parts = problem.fingerprint, labels, shaping, metadata.version("secondbest"), result.to_json()
    return hashlib.sha256(repr(parts).encode()).hexdigest().encode()
