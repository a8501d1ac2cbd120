"""What `compare --out` writes: the rows as JSON and CSV, and a page."""

import hashlib
from contextlib import suppress
from pathlib import Path

from secondbest.data import spreadsheets
from secondbest.data.errors import InputError
from secondbest.data.files import (
    bytes_if_any,
    require_absent,
    require_output_folder,
    write_together,
)
from secondbest.solvers.results.comparison import Comparison

_SAVED, _TABLE, _PAGE = "compare.json", "compare.csv", "compare.html"


def write(comparison: Comparison, folder: Path) -> None:
    from secondbest.report import page

    require_own(folder)
    write_together(
        {
            folder / _SAVED: comparison.to_json() + "\n",
            folder / _TABLE: spreadsheets.encoded(comparison.to_csv()),
            folder / _PAGE: page.render_comparison(comparison, _digest(comparison)),
        }
    )


def require_own(folder: Path) -> None:
    """An earlier comparison may be replaced, but no file of the user's."""
    require_output_folder(folder)
    own = set()
    with suppress(InputError, IndexError):
        earlier = Comparison.load(folder / _SAVED)
        own.add(_SAVED)
        # An earlier release wrote fewer columns.
        table = spreadsheets.to_csv([row.model_dump(exclude_unset=True) for row in earlier.rows])
        if bytes_if_any(folder / _TABLE) == spreadsheets.encoded(table):
            own.add(_TABLE)
        # A page differs from one release of Matplotlib to the next, but names its rows.
        if _digest(earlier).encode() in bytes_if_any(folder / _PAGE):
            own.add(_PAGE)
    require_absent(folder / name for name in (_SAVED, _TABLE, _PAGE) if name not in own)


def _digest(comparison: Comparison) -> str:
    outcomes = [(row.problem, row.method, row.objective, row.seconds) for row in comparison.rows]
    return hashlib.sha256(repr(outcomes).encode()).hexdigest()
