"""Rows of trips matched to a network's zones, so that no trip is lost in silence."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from secondbest.data import limits
from secondbest.data.arrays import Floats, Ints
from secondbest.data.errors import InputError, counted, warn
from secondbest.data.labels import folded
from secondbest.data.problem import routability
from secondbest.data.problem.network import Network
from secondbest.data.readers.trips import TripRows

_REPEATS = (
    ", add them up with repeated = \"sum\", or give classes or periods their rows with 'where'"
)


@dataclass
class Trips:
    """The pairs that have trips, as sorted codes origin · nodes + destination, and their values."""

    pairs: Ints
    values: dict[str, Floats]


def named_nodes(rows: TripRows, zones: dict[str, int]) -> Ints:
    """Find the nodes of the zones that the table names, with trips or without."""
    nodes = np.unique(np.concatenate([_zone_nodes(ids, zones) for ids, _ in rows.ends]))
    return nodes[nodes >= 0]


def match(
    rows: TripRows,
    network: Network,
    zones: dict[str, int],
    *,
    summed: bool,
    drop: bool,
    notes: list[str],
) -> Trips:
    """Turn a table's rows into trips between nodes.

    With `summed`, repeated pairs add up. With `drop`, trips without a zone or a route are left out.
    """
    amount, source, nodes = rows.amount, rows.source.name, len(network.nodes)
    if not amount.size and rows.source.columns:
        # A long table need not have rows for every class in every period.
        return Trips(np.zeros(0, dtype=int), rows.values)
    origin, destination = (_zone_nodes(ids, zones)[codes] for ids, codes in rows.ends)
    zoneless = (amount > 0) & ((origin < 0) | (destination < 0))
    inside = (origin == destination) & ~zoneless
    tally = partial(_tally, amount[~inside & (amount > 0)], "trips" in rows.values)
    if zoneless.any() and not drop:
        row = int(zoneless.argmax())
        raise InputError(
            f"{rows.where(row)}: zone {_zone(rows, row, int(origin[row] >= 0))} is not in the "
            f"network. In all, {tally(amount[zoneless], 'row')} have an unknown zone; "
            "--drop-unroutable leaves them out"
        )
    kept = np.flatnonzero((amount > 0) & ~inside & ~zoneless)
    limits.require_within(kept.size, limits.PAIRS, f"OD pairs in {source}", "merge small zones")
    if not kept.size:
        cause = "every trip stays within its zone" if amount.any() else "it lists no trips"
        cause = "no node has its zones as id or zone_id" if zoneless.any() else cause
        raise InputError(f"{source}: there is no demand to assign, as {cause}")
    if within := amount[inside].sum():
        notes.append(f"{within:,.6g} trips stay within their zone and use no link.")
    code = origin[kept] * nodes + destination[kept]
    pairs, first, group = np.unique(code, return_index=True, return_inverse=True)
    if pairs.size < kept.size and (not summed or len(rows.values) > 1):
        again = int((first[group] != np.arange(kept.size)).argmax())
        _refuse_repeat(rows, kept[again], kept[first[group[again]]])
    values = {
        r: np.bincount(group, column[kept]).astype(float) for r, column in rows.values.items()
    }
    if not drop:
        return Trips(pairs, values)
    lost = routability.unroutable(network, *np.divmod(pairs, nodes))
    dropped = {"an unknown zone": amount[zoneless], "no route": next(iter(values.values()))[lost]}
    if parts := [f"{tally(part, 'pair')} with {why}" for why, part in dropped.items() if part.size]:
        warn(f"{source}: dropped {', and '.join(parts)}")
    if lost.all():
        raise InputError(f"{source}: there is no demand to assign, as no trip has a route")
    return Trips(pairs[~lost], {role: column[~lost] for role, column in values.items()})


def _zone_nodes(ids: list[str], zones: dict[str, int]) -> Ints:
    """Find each zone's node, or −1. A name in another case matches if only one zone does."""
    loosely: dict[str, int] = {}
    for zone, node in zones.items() if set(ids) - zones.keys() else ():
        loosely[folded(zone)] = -1 if folded(zone) in loosely else node
    return np.array([zones.get(z, loosely.get(folded(z), -1)) for z in ids], dtype=int)


def _zone(rows: TripRows, row: int, end: int) -> str:
    """Return the id of a row's origin (0) or destination (1)."""
    ids, codes = rows.ends[end]
    return ids[codes[row]]


def _tally(whole: Floats, are_trips: bool, part: Floats, noun: str) -> str:
    """Describe a part of the table by its trips, or by its rows if it holds demand curves."""
    if not are_trips:
        return f"{counted(part.size, noun)} ({routability.share(part.size, whole.size)} of all)"
    share = routability.share(part.sum(), whole.sum())
    return f"{counted(part.sum(), 'trip')} in {counted(part.size, noun)} ({share} of all)"


def _refuse_repeat(rows: TripRows, row: int, earlier: int) -> None:
    """Raise the error for an OD pair that is listed twice."""
    raise InputError(
        f"{rows.where(row)}: the pair {_zone(rows, row, 0)} to {_zone(rows, row, 1)} repeats "
        f"{rows.where(earlier).rpartition(', ')[2]}; remove one"
        + (_REPEATS if len(rows.values) == 1 else "")
    )
