"""Each link's capacity for all its lanes and for the whole period of the trips."""

import re

import numpy as np

from secondbest.data.arrays import Flags, Floats
from secondbest.data.errors import counted, warn
from secondbest.data.labels import plain
from secondbest.data.readers.dialects import Dialect
from secondbest.data.readers.table import Table
from secondbest.data.readers.uses import LinkTypes
from secondbest.data.schema.inputs import NetworkSpec

# No lane carries more vehicles in an hour.
_FULL_LANE = 2600
# From here on, a capacity stands for "unlimited".
UNLIMITED = 49_000


def capacities(
    table: Table, types: LinkTypes, dialect: Dialect, spec: NetworkSpec, notes: list[str]
) -> Floats:
    """Work out each link's capacity, which is NaN where none is given.

    `spec` has the period's hours, whichever file stated them.
    """
    stated, total = (table.amounts(role, infinite=True) for role in ("capacity", "vdf_cap"))
    lanes = _lanes(table, dialect)
    per_lane = _is_per_lane(
        table, np.where(np.isnan(total), stated, np.nan), lanes, dialect, spec, notes
    )
    if "capacity" in table:
        basis = "per lane" if per_lane else "per link"
        table.units["capacity"] = ", ".join(filter(None, (table.units.get("capacity"), basis)))
    lanes = types.filled(lanes, spec.default_lanes, "lanes")
    by_default = types.filled(np.full(len(table), np.nan), spec.default_capacity, "capacity")
    by_lane = np.where(np.isnan(stated), by_default, stated if per_lane else np.nan)
    if (np.isnan(total) & np.isnan(lanes) & ~np.isnan(by_lane)).any():
        notes.append("Capacity is per lane, and a link without 'lanes' is taken to have one.")
    with np.errstate(invalid="ignore"):
        of_link = np.where(np.isnan(by_lane), stated, by_lane * np.nan_to_num(lanes, nan=1))
    of_link = np.where((lanes == 0) & (dialect.is_gmns or per_lane), 0, of_link)
    peak = table.amounts("vdf_plf")
    table.refuse(peak == 0, "a peak load factor must be above zero")
    if (peak[~np.isnan(peak)] != 1).any():
        notes.append(
            f"Capacities are multiplied by the peak load factor '{table.headers['vdf_plf']}'."
        )
    if spec.period_hours not in (None, 1):
        notes.append(
            f"Capacities are taken as hourly, for a period of {spec.period_hours:g} hours."
        )
    return (
        np.where(np.isnan(total), of_link, total)
        * np.nan_to_num(peak, nan=1)
        * (spec.period_hours or 1)
    )


def _lanes(table: Table, dialect: Dialect) -> Floats:
    """Read the lanes in each link's own direction."""
    lanes = table.amounts("lanes") if _are_numbers(table, dialect) else np.full(len(table), np.nan)
    if dialect is Dialect.OSMNX:
        # OpenStreetMap counts the lanes of both directions together.
        return np.where(table.flags("directed", default=True), lanes, np.ceil(lanes / 2))
    return lanes


def _are_numbers(table: Table, dialect: Dialect) -> bool:
    """Say whether the lanes are numbers. Outside GMNS the column may be only a remark."""
    return dialect.is_gmns or all(re.fullmatch(r"[\d.,]*", w) for w in set(table.words("lanes")))


def _is_per_lane(
    table: Table,
    capacity: Floats,
    lanes: Floats,
    dialect: Dialect,
    spec: NetworkSpec,
    notes: list[str],
) -> bool:
    """Decide whether capacity is per lane, from the study, the header and the dialect."""
    if spec.capacity_per:
        return spec.capacity_per == "lane"
    header = (
        plain(table.headers.get("capacity", "")) + " " + table.units.get("capacity", "").lower()
    )
    if re.search(r"lane|\bln\b|vphpl", header):
        notes.append("Capacity is per lane, as its header says.")
        return True
    if "total" in header:
        return False
    wide: Flags = (lanes > 1) & (capacity > 0) & (capacity < UNLIMITED)
    too_high = wide & (capacity > _FULL_LANE)
    if dialect is Dialect.OSM2GMNS and (too_high.any() or _grows_with_lanes(capacity, lanes, wide)):
        notes.append(
            "Capacity is for all of a link's lanes, as osm2gmns writes it; see 'capacity_per'."
        )
        return False
    if dialect.is_gmns and too_high.sum() > 0.1 * wide.sum():
        warn(
            f"{table.where(int(too_high.argmax()))}: capacity is per lane in GMNS, but is over "
            f"{_FULL_LANE:,} on {counted(int(too_high.sum()), 'link')} with several lanes; if it "
            'is for all lanes, set capacity_per = "link"'
        )
    if (
        not dialect.is_gmns
        and wide.any()
        and not too_high.any()
        and np.median((capacity / lanes)[wide]) < 1100
    ):
        warn(
            f"{table.source}: capacity is taken to be for all of a link's lanes, and '"
            f"{table.headers['lanes']}' is not applied; if it is for one lane, set "
            'capacity_per = "lane"'
        )
    return dialect.is_gmns


def _grows_with_lanes(capacity: Floats, lanes: Floats, wide: Flags) -> bool:
    """Say whether each wide link has, for each lane, the capacity of some one-lane link."""
    return bool(wide.any() and np.isin((capacity / lanes)[wide], capacity[lanes == 1]).all())
