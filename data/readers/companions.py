"""What the files beside a GMNS link table say about it: config.csv, and the settings of tools."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from secondbest.data.errors import InputError, warn
from secondbest.data.files import read_text
from secondbest.data.labels import key, plain
from secondbest.data.problem.reading import Entry
from secondbest.data.readers import columns, numbers
from secondbest.data.readers.account import columns_of
from secondbest.data.readers.columns import Columns
from secondbest.data.readers.settings import keys_of
from secondbest.data.readers.sheets import read_sheet
from secondbest.data.readers.table import Table
from secondbest.data.schema.inputs import TableSpec

# What DTALite and its kin write as their answer.
ASSIGNED = "link_performance.csv"
MODE_TYPES = "mode_type.csv"
_PERIOD = ("demand_period_starting_hours", "demand_period_ending_hours")
_TAPLITE = Columns("settings table", dict.fromkeys((*_PERIOD, "first_through_node_id"), ""), ())
_MODES = Columns(
    "mode table", {"mode_type": "", "vot": "", "pce": "", "demand_file": ""}, ("mode_type",)
)
_FLOWS = Columns("table of flows", {"link_id": "", "volume": ""}, ("link_id", "volume"))
_DEFINITIONS = Columns("table of uses", {"use": "", "pce": ""}, ("use",))
# What these tables say of the tool's own run, or of the data, and what stands for "none".
_OF_THE_RUN = re.compile(
    r"numberof(iterations|processors)|.*(output|logfile)|convergence.*|datasetname|currency|"
    r"versionnumber|idtype|geometryfieldformat|dedicatedshortestpath|firstthroughnodeid"
)
_GROUPS = Columns("table of use groups", {"use_group": "", "uses": ""}, ("use_group", "uses"))


@dataclass
class Companions:
    """What the neighbouring files say. A field is None where they say nothing.

    `coordinate_unit` is in kilometres, or 0 if it is not known.
    """

    length_unit: str | None = None
    short_length_unit: str | None = None
    speed_unit: str | None = None
    geographic: bool | None = None
    coordinate_unit: float = 0.0
    period_hours: float | None = None
    first_through_node: str | None = None
    use_groups: dict[str, str] = field(default_factory=dict)
    has_zone_table: bool = False
    movements: Path | None = None
    taplite: bool = False
    # TAPLite's classes, if they are more than plain cars, and the uses that classes go by.
    mode_types: Table | None = None
    uses: tuple[str, ...] = ()
    assigned_flows: dict[str, float] = field(default_factory=dict)
    crs: str | None = None
    # By use, the size of its vehicles; and by code, what each mode of a project is.
    pce: dict[str, float] = field(default_factory=dict)
    modes: dict[str, str] = field(default_factory=dict)
    # A project's own table of turns.
    turns: Table | None = None
    account: list[Entry] = field(default_factory=list)

    def account_for(self, path: Path, table: Table) -> None:
        """Record that a neighbouring table was read, and what became of its columns."""
        table.settled |= {n: "descriptive" for n in table.names if _OF_THE_RUN.fullmatch(plain(n))}
        self.account += [Entry(str(path.parent), "file", path.name, "used"), *columns_of(table)]


def read_companions(
    folder: Path, config: Path | None, encoding: str | None, hours: float | None
) -> Companions:
    """Read the files beside a link table. `hours` is the period that the study states."""
    companions = Companions(has_zone_table=(folder / "zone.csv").is_file())
    spec = TableSpec(encoding=encoding)
    if (path := folder / "movement.csv").is_file():
        companions.movements = path
    _read_taplite(folder, spec, companions)
    _read_dtalite(folder, encoding, companions, hours)
    if config is not None:
        _read_config(config, spec, companions)
    if (path := folder / "use_group.csv").is_file():
        groups = read_sheet(path, spec, _GROUPS).table(_GROUPS)
        companions.use_groups = dict(
            zip(groups.words("use_group"), groups.words("uses"), strict=True)
        )
        companions.account_for(path, groups)
    if (path := folder / "use_definition.csv").is_file():
        _read_use_definitions(path, spec, companions)
    with suppress(InputError):
        flows = read_sheet(folder / ASSIGNED, spec, _FLOWS).table(_FLOWS)
        companions.assigned_flows = dict(
            zip(flows.unique_ids("link_id"), flows.required("volume").tolist(), strict=True)
        )
    return companions


def _read_use_definitions(path: Path, spec: TableSpec, companions: Companions) -> None:
    """Read the size of each use's vehicles. A table that cannot be read stays unexplained."""
    try:
        table = read_sheet(path, spec, _DEFINITIONS).table(_DEFINITIONS)
        sizes = zip(table.words("use"), table.amounts("pce").tolist(), strict=True)
    except InputError:
        companions.account.append(Entry(str(path.parent), "file", path.name, "unexplained"))
        return
    companions.pce = {use: size for use, size in sizes if size > 0}
    companions.account_for(path, table)


def _read_config(path: Path, spec: TableSpec, companions: Companions) -> None:
    """Read the units and the coordinate system from GMNS's config.csv."""
    table = read_sheet(path, spec, columns.GMNS_CONFIG).table(columns.GMNS_CONFIG)
    config = {role: table.words(role)[0] for role in columns.GMNS_CONFIG.names}
    companions.length_unit = config["long_length"] or companions.length_unit
    companions.speed_unit = config["speed"] or companions.speed_unit
    companions.short_length_unit = config["short_length"]
    companions.account_for(path, table)
    if crs := config["crs"]:
        companions.crs = key(table.cells["crs"][0])
        # A projection names its datum too, so WGS 84 means degrees only where it stands alone.
        degrees = r"^\D*(4326|4269|4258)\D*$|^(wgs ?-?(19)?84|.*crs:?84)$|longlat"
        companions.geographic = bool(re.search(degrees, crs))
        if re.search(r"utm|units=m\b|\b(32[67]|269|258)\d\d\b", crs) and "ft" not in crs:
            companions.coordinate_unit = 0.001


def _read_taplite(folder: Path, spec: TableSpec, companions: Companions) -> None:
    """Read TAPLite's period, first through node and mode types."""
    # Other tools have files of these names, with other contents.
    with suppress(InputError):
        settings = read_sheet(folder / "settings.csv", spec, _TAPLITE).table(_TAPLITE)
        start, end = (float(settings.amounts(role)[0]) for role in _PERIOD)
        companions.taplite = bool(settings.cells)
        companions.period_hours = end - start if end > start else None
        first = settings.words("first_through_node_id")[0]
        companions.first_through_node = first if first not in ("", "-1", "0") else None
        if companions.taplite:
            companions.account_for(folder / "settings.csv", settings)
    with suppress(InputError):
        modes = read_sheet(folder / MODE_TYPES, spec, _MODES).table(_MODES)
        if len(modes) > 1 or modes.words("pce")[0] not in ("", "1"):
            companions.mode_types = modes
        companions.account_for(folder / MODE_TYPES, modes)


def _read_dtalite(
    folder: Path, encoding: str | None, companions: Companions, hours: float | None
) -> None:
    """Read the units from DTALite's or Path4GMNS's settings, and warn of what is not applied."""
    for path in filter(Path.is_file, (folder / "settings.csv", folder / "settings.yml")):
        text = read_text(path, encoding)
        companions.account += keys_of(path, text)
        for name in ("length_unit", "speed_unit"):
            if stated := re.search(rf"(?m)^\s*{name}: *['\"]?([\w/]+)", text):
                setattr(companions, name, stated[1])
        periods = re.findall(r"\b(\d\d)(\d\d)[_-](\d\d)(\d\d)\b", text)[:1]
        for h0, m0, h1, m1 in (map(int, period) for period in periods):
            if (length := h1 - h0 + (m1 - m0) / 60) != 1 and length > 0 and hours is None:
                warn(
                    f"{path}: the trips are of {length:g} hours, but capacities are taken as they "
                    f"stand; if those are hourly, set period_hours = {length:g}"
                )
        factors = re.findall(r"(?m)^\s*scale_factor: *([\d.]+)", text)
        if scaled := [factor for factor in factors if numbers.parse(factor, ".") != 1]:
            warn(f"{path}: scale_factor {scaled[0]} is not applied; set 'scale' under [demand]")
