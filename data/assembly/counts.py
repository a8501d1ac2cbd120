"""The traffic counts in a link table: its column `count`, or one such column for each period."""

from dataclasses import replace

import numpy as np

from secondbest.data.assembly.link_variants import LinkVariants
from secondbest.data.errors import counted, warn
from secondbest.data.labels import plain
from secondbest.data.problem.reading import Counts
from secondbest.data.readers.groups import PERIOD
from secondbest.data.readers.roads import Roads
from secondbest.data.readers.table import Table
from secondbest.data.schema.study import Study


def read_counts(study: Study, variants: LinkVariants, roads: Roads) -> tuple[Counts, ...]:
    """Read each period's counts, or else those of all the study's trips."""
    usual = study.network.period_hours or roads.companions.period_hours or 1.0
    hours = {period.name: period.hours or usual for period in study.periods}
    counts = []
    for period, length in hours.items():
        table = variants.roads_in(period).table
        names = {plain(f"count {period}"), plain(f"{period} count")}
        if PERIOD in study.network.columns.get("count", ""):
            counts.append(_counts(table, table.headers["count"], period, length, roads.notes))
        elif header := next((name for name in table.unused if plain(name) in names), None):
            counts.append(_counts(table, header, period, length, roads.notes))
            roads.account[:] = [
                replace(entry, status="used") if entry.name == header else entry
                for entry in roads.account
            ]
    if not counts and "count" in roads.table:
        day = sum(period.weight * hours[period.name] for period in study.periods) or usual
        counts.append(_counts(roads.table, roads.table.headers["count"], None, day, roads.notes))
    return tuple(each for each in counts if np.isfinite(each.vehicles).any())


def _counts(
    table: Table, header: str, period: str | None, hours: float, notes: list[str]
) -> Counts:
    """Read one column. A blank or a negative number is no count, nor is a zero among many."""
    cells = table.unused[header] if header in table.unused else table.cells["count"]
    vehicles = table.numbers_among(cells)
    if words := sum(bool(cell.strip()) for cell in np.array(cells)[np.isnan(vehicles)].tolist()):
        warn(f"{table.source}: '{header}' has {counted(words, 'cell')} with no number, left out")
    vehicles[~np.isfinite(vehicles) | (vehicles < 0)] = np.nan
    if 2 * np.count_nonzero(vehicles == 0) > vehicles.size:
        vehicles[vehicles == 0] = np.nan
        notes.append(f"Most links have 0 in '{header}', which is taken to mean no count.")
    if any(link.endswith("-reverse") for link in table.cells["id"]) and " and " not in header:
        notes.append(f"On a two-way road, '{header}' is taken to be the count in each direction.")
    return Counts(period, vehicles, hours)
