"""Trip matrices in the Open Matrix format, which is HDF5 with /data and /lookup groups."""

from pathlib import Path
from typing import Any

import numpy as np

from secondbest.data import limits
from secondbest.data.arrays import Floats, Ints, require_amounts
from secondbest.data.errors import InputError, warn
from secondbest.data.labels import key
from secondbest.data.study import TripsSpec


def read_omx(path: Path, spec: TripsSpec) -> tuple[list[str], Ints, Ints, Floats]:
    """The zone ids, and the row, column and value of each cell with trips."""
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path}: OMX files need the extra 'omx': pip install h5py") from None
    try:
        with h5py.File(path) as file:
            matrix = _choose(file.get("data", {}), spec.matrix, "matrix", path)
            if matrix is None or matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
                raise InputError(f"{path}: it holds no square matrix under /data")
            limits.require_within(matrix.size, 8 * limits.PAIRS, f"cells in {path}", "merge zones")
            lookup = _choose(file.get("lookup", {}), spec.mapping, "mapping", path)
            if lookup is None:
                warn(f"{path} has no zone mapping; its zones are taken to be 1, 2, 3 and so on")
            ids = range(1, len(matrix) + 1) if lookup is None else lookup[:].tolist()
            values = np.asarray(matrix[:], dtype=float)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path}: not a readable OMX file ({error})") from None
    zones = [key(z.decode(errors="replace") if isinstance(z, bytes) else z) for z in ids]
    if len(set(zones)) != len(values) or len(zones) != len(values):
        raise InputError(f"{path}: the mapping must name each of the {len(values)} zones once")
    rows, columns = np.nonzero(values)
    trips = values[rows, columns]
    require_amounts(trips, "trips", lambda k: f"{path}, {zones[rows[k]]} to {zones[columns[k]]}")
    return zones, rows, columns, trips


def _choose(group: Any, name: str | None, what: str, path: Path) -> Any:
    names = list(group)
    if name in names or (name is None and len(names) == 1):
        return group[name or names[0]]
    if name is None and not names:
        return None
    raise InputError(f"{path}: set '{what}' in the study to one of: {', '.join(names) or 'none'}")
