"""What `--out` writes: the result, its links and skims as tables, and a page to forward."""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from secondbest.data import spreadsheets
from secondbest.data.errors import InputError, warn
from secondbest.data.files import (
    bytes_if_any,
    require_absent,
    require_output_folder,
    write_together,
)
from secondbest.report.link_files import PACKAGE, TABLE, detailed_files, plain_files
from secondbest.solvers.results.result import Result, link_details

_RESULT, _PAGE, _SKIMS = "result.json", "report.html", "skims.csv"
# These hold more than a saved result does. The page records their digests, to know them again.
_EXPLORER, _WORKBOOK = "map.html", "results.xlsx"
_UNSAVED = (_SKIMS, TABLE, PACKAGE, _EXPLORER, _WORKBOOK)


def write(result: Result, folder: str | os.PathLike[str]) -> None:
    """Write what `--out` does: report.html, map.html, results.xlsx, result.json and tables.

    Args:
        result: One that was loaded has no skims, and none of the input's columns or geometry.
        folder: Only an earlier result's files in it are replaced.

    Raises:
        InputError: If a file of your own is in the way.

    Examples:
        >>> sb.write(sb.solve("two-arc"), "results")
        >>> sb.Result.load("results").status
        'optimal'
    """
    from secondbest.report import page, workbook

    place = Path(folder)
    ours = replaceable(place)
    files = {_RESULT: f"{result.to_json()}\n".encode()} | plain_files(result)
    if (details := link_details(result)) is not None:
        files |= detailed_files(result, details)
        files[_SKIMS] = spreadsheets.encoded(spreadsheets.frame_to_csv(result.skims))
    elif _RESULT in ours and Result.load(place / _RESULT) == result:
        files |= {name: bytes_if_any(place / name) for name in _UNSAVED if name in ours}
    if _EXPLORER not in files:
        files[_EXPLORER] = page.render_map(result).encode()
    if _WORKBOOK not in files:
        files[_WORKBOOK] = workbook.contents(result)
    for name in sorted((files.keys() - {_RESULT, TABLE}) - ours):
        if os.path.lexists(place / name):
            warn(
                f"{place / name} is not as secondbest wrote it, so it is left alone and no new "
                "one is written"
            )
            del files[name]
    digests = " ".join(_digest(files[name]) for name in _UNSAVED if name in files)
    files[_PAGE] = page.render(result, digests, _EXPLORER in files).encode()
    # An earlier result's other files would be taken for this one's.
    stale = [place / name for name in sorted(ours - files.keys())]
    write_together({place / name: content for name, content in files.items()}, stale)


def write_or_rescue(result: Result, folder: str | os.PathLike[str]) -> None:
    """Write a result at the end of a run. If that fails, keep it elsewhere and say where."""
    try:
        write(result, folder)
    except InputError as error:
        with suppress(OSError):
            spare = Path(tempfile.mkdtemp(prefix="secondbest-result-")) / _RESULT
            spare.write_text(result.to_json(), encoding="utf-8")
            raise InputError(f"{error}. The new result is kept in {spare}") from None
        raise


def replaceable(folder: Path) -> set[str]:
    """List an earlier result's unchanged files, and refuse if a user's file is in the way."""
    require_output_folder(folder)
    ours = set()
    with suppress(InputError):
        earlier = Result.load(folder / _RESULT)
        ours.add(_RESULT)
        for name, content in plain_files(earlier).items():
            if bytes_if_any(folder / name) == content:
                ours.add(name)
        # A page differs from one release of Matplotlib to the next, but names its input.
        if f"<td>{earlier.fingerprint}</td>".encode() in (html := bytes_if_any(folder / _PAGE)):
            ours.add(_PAGE)
        ours |= {n for n in _UNSAVED if _digest(bytes_if_any(folder / n)).encode() in html}
    require_absent(folder / name for name in (TABLE, _RESULT, _PAGE) if name not in ours)
    return ours


def _digest(content: bytes) -> str:
    """Return a file's SHA-256."""
    return hashlib.sha256(content).hexdigest()
