"""Networks in the General Modeling Network Specification, and the VDF columns that tools add."""

import re
from pathlib import Path

import numpy as np

from secondbest.data.readers import columns
from secondbest.data.readers.roads import LinkRows, Roads, build_roads
from secondbest.data.readers.sheets import read_sheet
from secondbest.data.readers.table import Table
from secondbest.data.study import NetworkSpec, TableSpec

_NO_CARS = {"walk", "bike", "bicycle", "ped", "pedestrian", "bus", "rail", "transit", "w", "b"}


def read_gmns(table: Table, nodes: Table | None, config: Path | None, spec: NetworkSpec) -> Roads:
    if config is not None:
        spec = _with_config(config, spec)
    lanes = table.amounts("lanes")
    per_lane = table.amounts("capacity", infinite=True)
    total = table.amounts("vdf_cap", infinite=True)
    lanes_total = np.where(lanes == 0, 0, per_lane * np.where(lanes > 0, lanes, 1))
    links = LinkRows(
        table,
        table.unique_ids("link_id"),
        ("from_node_id", "to_node_id"),
        free=table.amounts("vdf_fftt", infinite=True),
        capacity=np.where(np.isnan(total), lanes_total, total),
        b=table.amounts("vdf_alpha"),
        power=table.amounts("vdf_beta"),
        slope=np.full(len(table), np.nan),
        length=table.amounts("length"),
        speed=table.amounts("free_speed"),
        barred=np.array([_bars_cars(u) for u in table.cells.get("allowed_uses", [""])]),
    )
    roads = build_roads(links, nodes, spec)
    if "vdf_fftt" in table:
        roads.notes.append("Times are those of VDF_fftt, taken to be minutes.")
    if (np.isnan(total) & np.isnan(lanes)).any():
        roads.notes.append("Capacity is per lane, and a link without 'lanes' is taken to have one.")
    if not all(table.cells.get("directed", [""])):
        roads.notes.append("Links that do not say whether they are directed are taken as one-way.")
    return roads


def _bars_cars(allowed_uses: str) -> bool:
    """Only uses that are plainly not cars bar them, since a network may define its own."""
    uses = set(re.findall(r"\w+", allowed_uses.lower()))
    return bool(uses) and uses <= _NO_CARS


def _with_config(path: Path, spec: NetworkSpec) -> NetworkSpec:
    """The study's settings, with what they leave open taken from config.csv."""
    sheet = read_sheet(path, TableSpec(encoding=spec.encoding), columns.GMNS_CONFIG)
    config = {role: cells[0] for role, cells in sheet.table(columns.GMNS_CONFIG).cells.items()}
    geographic = spec.geographic
    if geographic is None and config.get("crs"):
        geographic = bool(
            re.search(r"\b(4326|4269|4258)\b|wgs ?84$|longlat", config["crs"].lower())
        )
    return spec.model_copy(
        update={
            "length_unit": spec.length_unit or config.get("long_length"),
            "speed_unit": spec.speed_unit or config.get("speed"),
            "geographic": geographic,
        }
    )
