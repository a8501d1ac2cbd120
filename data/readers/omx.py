"""Trip matrices in the Open Matrix format, which is HDF5 with /data and /lookup groups."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from secondbest.data import limits
from secondbest.data.arrays import Floats, Ints, require_amounts
from secondbest.data.errors import InputError, warn
from secondbest.data.files import first_bytes
from secondbest.data.labels import key
from secondbest.data.problem.reading import Entry, Status
from secondbest.data.readers.account import is_skim
from secondbest.data.schema.inputs import TripsSpec

_BLOCK = 4_000_000
_BOOKKEEPING = re.compile(r"NA|SHAPE|CLASS|TITLE|FLAVOR|FILTERS|YEAR|.*VERSION|.*TIMESTAMP|EXTDIM")


class Matrix(NamedTuple):
    """The zones of the rows and of the columns, and each cell with trips."""

    origins: list[str]
    destinations: list[str]
    rows: Ints
    columns: Ints
    trips: Floats
    account: list[Entry]


def read_omx(path: Path, spec: TripsSpec) -> Matrix:
    """Read one matrix, and account for the file's others."""
    with _opened(path) as file:
        name = _choose(list(file.get("data", {})), spec.matrix, "matrix", path)
        if name is None or (matrix := file["data"][name]).ndim != 2:
            raise InputError(f"{path}: it holds no square matrix under /data")
        limits.require_within(matrix.size, 8 * limits.PAIRS, f"cells in {path}", "merge zones")
        origins, destinations = _zones(file.get("lookup", {}), spec.mapping, matrix.shape, path)
        rows, columns, trips = _filled_cells(matrix, _missing_value(file, matrix, path), path)
        account = [Entry(str(path), "matrix", name, "used")]
        for other in file["data"]:
            status: Status = "descriptive" if is_skim(other) else "unexplained"
            account.append(Entry(str(path), "matrix", other, status))
    require_amounts(
        trips, "trips", lambda k: f"{path}, {origins[rows[k]]} to {destinations[columns[k]]}"
    )
    return Matrix(origins, destinations, rows, columns, trips, account)


def matrices_in(path: Path) -> list[str]:
    """List the names of a file's matrices."""
    with _opened(path) as file:
        return list(file.get("data", {}))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Open a file, and turn whatever h5py raises on a damaged one into one error."""
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path}: OMX files need the extra 'omx': pip install h5py") from None
    try:
        first_bytes(path, 1)
        with h5py.File(path) as file:
            yield file
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        RuntimeError,
        AttributeError,
        OverflowError,
    ) as error:
        raise InputError(f"{path}: not a readable OMX file ({error})") from None


def _zones(lookups: Any, wanted: str | None, shape: tuple[int, int], path: Path) -> list[list[str]]:
    """Read the zones of the rows and of the columns. A mapping with a DIM is for one of the two."""
    dimension = {n: int(np.ravel(lookups[n].attrs.get("DIM", -1))[0]) for n in lookups}
    if wanted is not None:
        _choose(list(dimension), wanted, "mapping", path)
    both = []
    for axis, size in enumerate(shape):
        fitting = [name for name, side in dimension.items() if side != 1 - axis]
        name = _choose(fitting, wanted if wanted in fitting else None, "mapping", path)
        if name is None and dimension:
            name = wanted or next(iter(dimension))
            warn(f"{path}: the mapping '{name}' is for one side by its DIM, and is used for both")
        elif name is None and shape[0] != shape[1]:
            raise InputError(f"{path}: it holds no square matrix under /data, and no mapping")
        elif name is None:
            warn(f"{path} has no zone mapping; its zones are taken to be 1, 2, 3 and so on")
        ids = range(1, size + 1) if name is None else lookups[name][: size + 1].tolist()
        zones = [key(z.decode(errors="replace") if isinstance(z, bytes) else z) for z in ids]
        if len(set(zones)) != size or len(zones) != size:
            raise InputError(f"{path}: the mapping must name each of the {size} zones once")
        both.append(zones)
    return both


def _missing_value(file: Any, matrix: Any, path: Path) -> float | None:
    """Read the attribute NA, and warn of any other number or unit among the attributes."""
    attributes = {name.upper(): value for name, value in {**file.attrs, **matrix.attrs}.items()}
    unread = [
        f"{name} = {value}"[:60]
        for name, value in attributes.items()
        if not _BOOKKEEPING.fullmatch(name)
        and (
            np.issubdtype(np.asarray(value).dtype, np.number)
            or re.search("UNIT|SCALE|FACTOR", name)
        )
    ]
    if unread:
        warn(f"{path}: {', '.join(unread)} is not applied; if it scales the trips, set 'scale'")
    return float(np.ravel(attributes["NA"])[0]) if "NA" in attributes else None


def _filled_cells(matrix: Any, missing: float | None, path: Path) -> tuple[Ints, Ints, Floats]:
    """List the cells with trips, in blocks of rows, since the matrix may be huge."""
    parts, count, step = [], 0, _BLOCK // (matrix.shape[1] or 1) + 1
    for first in range(0, len(matrix), step):
        block = matrix[first : first + step]
        filled = block != 0
        if missing is not None:
            filled &= ~np.isnan(block) if np.isnan(missing) else block != block.dtype.type(missing)
        rows, columns = np.nonzero(filled)
        count += rows.size
        limits.require_within(count, limits.PAIRS, f"OD pairs in {path}", "merge small zones")
        parts.append((rows + first, columns, block[rows, columns].astype(float)))
    rows, columns, trips = map(np.concatenate, zip(*parts, strict=True))
    return rows, columns, trips


def _choose(names: list[str], name: str | None, what: str, path: Path) -> str | None:
    """Pick the named matrix or mapping, or the only one."""
    if name in names or (name is None and len(names) == 1):
        return name or names[0]
    if name and len(alike := [each for each in names if each.lower() == name.lower()]) == 1:
        return alike[0]
    if name is None and not names:
        return None
    raise InputError(f"{path}: set '{what}' in the study to one of: {', '.join(names) or 'none'}")
