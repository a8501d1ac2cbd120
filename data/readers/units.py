"""Units of length and speed, and whether coordinates are longitude and latitude."""

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.errors import InputError
from secondbest.data.network import Network
from secondbest.data.readers.columns import plain
from secondbest.data.study import NetworkSpec

_MILE, _FOOT = 1.609344, 0.0003048
_KILOMETRES = {
    "km kilometer kilometers kilometre kilometres": 1.0,
    "m meter meters metre metres": 0.001,
    "mi mile miles": _MILE,
    "ft foot feet": _FOOT,
}
_KILOMETRES_AN_HOUR = {
    "kph kmh kmph kmhr kmperhour kilometersperhour kilometresperhour": 1.0,
    "mph mih mihr milesperhour": _MILE,
    "ms mps": 3.6,
    "fts fps": _FOOT * 3600,
}
_KILOMETRES_A_DEGREE = 111.2


def minutes(spec: NetworkSpec, notes: list[str]) -> float:
    """Minutes to cover one unit of length at one unit of speed."""
    if spec.length_unit and spec.speed_unit:
        notes.append(
            f"Times are in minutes, from lengths in {spec.length_unit} "
            f"and speeds in {spec.speed_unit}."
        )
        length = _size(spec.length_unit, _KILOMETRES)
        return 60 * length / _size(spec.speed_unit, _KILOMETRES_AN_HOUR)
    if spec.speed_unit:
        _size(spec.speed_unit, _KILOMETRES_AN_HOUR)
    if spec.length_unit and _size(spec.length_unit, _KILOMETRES) < 1:
        raise InputError(f"lengths are in {spec.length_unit}, so give the study a speed_unit too")
    notes.append(
        "Times are in minutes, assuming that speeds are in the unit of length per hour "
        "(miles and mph, or km and km/h)."
    )
    return 60.0


def require_plausible(times: Floats, spec: NetworkSpec, source: str) -> None:
    """Catch metres or feet that were taken for kilometres or miles."""
    if not spec.length_unit and np.median(times) > 120:
        raise InputError(
            f"{source}: the typical link would take {np.median(times):,.0f} minutes; state the "
            "units in config.csv, or as length_unit and speed_unit in the study"
        )


def looks_geographic(network: Network) -> bool:
    """Whether, read as degrees, links are of a road's length and agree with stated lengths."""
    points = network.coordinates
    if points is None or (abs(points) > (180, 90)).any():
        return False
    start, end = points[network.tail], points[network.head]
    east, north = (end - start).T
    span = _KILOMETRES_A_DEGREE * np.hypot(east * np.cos(np.radians(start[:, 1])), north)
    measured = span > 0
    if not measured.any() or np.median(span[measured]) > 30:
        return False
    if network.length is None or not network.length[measured].any():
        return True
    measured &= network.length > 0
    unit = np.median(span[measured] / network.length[measured])
    return any(1 / 4 < unit / known < 2 for known in _KILOMETRES.values())


def _size(unit: str, sizes: dict[str, float]) -> float:
    for names, size in sizes.items():
        if plain(unit) in names.split():
            return size
    raise InputError(f"unknown unit '{unit}'; use {', '.join(n.split()[0] for n in sizes)}")
