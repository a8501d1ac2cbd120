"""Coordinate reference systems, which are named by any text that pyproj reads."""

from functools import lru_cache
from typing import Any

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.errors import InputError
from secondbest.data.geometry.extra import library

DEGREES = "EPSG:4326"
# GeoJSON is in degrees by its standard, but people also write a network's own coordinates in it.
PRESUMED_DEGREES = "OGC:CRS84"
_WGS84 = (DEGREES, PRESUMED_DEGREES, "4326")


def is_geographic(crs: str) -> bool:
    """Say whether a system's coordinates are longitude and latitude."""
    return crs.upper() in _WGS84 or bool(_system(crs).is_geographic)


def kilometres_per_unit(crs: str) -> float:
    """Return the size of a projected system's unit."""
    return float(_system(crs).axis_info[0].unit_conversion_factor) / 1000


def transformed(points: Floats, source: str | None, target: str | None) -> Floats:
    """Convert points from one system to another. If either is unknown, they are taken as one."""
    if (
        not source
        or not target
        or source == target
        or {source.upper(), target.upper()} <= {*_WGS84}
    ):
        return points
    converted = np.column_stack(_transformer(source, target).transform(*points.T))
    return np.where(np.isfinite(converted), converted, np.nan)


def kilometres_along(lines: list[Floats], crs: str) -> Floats:
    """Measure each line on the ellipsoid, since a projection such as Web Mercator stretches it."""
    vertices = transformed(np.concatenate(lines), crs, DEGREES)
    earth = library("pyproj", "measuring links by their geometry").Geod(ellps="WGS84")
    steps = earth.inv(*vertices[:-1].T, *vertices[1:].T)[2]
    starts = np.cumsum([0, *map(len, lines)])[:-1]
    # The step from one line's last vertex to the next line's first belongs to neither.
    steps[starts[1:] - 1] = 0
    return np.add.reduceat(steps, starts) / 1000


def is_known(crs: str) -> bool:
    """Say whether this installation can tell which system a text names."""
    try:
        is_geographic(crs)
    except InputError:
        return False
    return True


def as_wkt(crs: str) -> str:
    """Spell a system out in full, as a file stores it."""
    return str(_system(DEGREES if crs.upper() in _WGS84 else crs).to_wkt())


@lru_cache(maxsize=16)
def _system(crs: str) -> Any:
    """Look a system up."""
    pyproj = library("pyproj", f"the coordinate system {crs[:40]}")
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"'{crs[:60]}' is not a known coordinate system; give a code such as EPSG:32633"
        ) from None


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    """Make the conversion between two systems, with x east and y north in both."""
    systems, pyproj = (_system(source), _system(target)), library("pyproj", target[:40])
    try:
        return pyproj.Transformer.from_crs(*systems, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"coordinates in {source[:40]} cannot be put into {target[:40]}") from None
