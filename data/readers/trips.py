"""Trip tables in any form, as rows of zones and amounts."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from secondbest.data.arrays import Floats, Ints
from secondbest.data.errors import InputError, counted, warn
from secondbest.data.labels import key, plain
from secondbest.data.problem.reading import Entry, Source
from secondbest.data.readers import columns, numbers, tntp
from secondbest.data.readers.account import columns_of
from secondbest.data.readers.omx import read_omx
from secondbest.data.readers.sheets import Sheet, frame_sheet, read_sheet, roles_in
from secondbest.data.readers.table import Table
from secondbest.data.schema.inputs import TripsSpec

_NO_VEHICLES = re.compile(r"(?i)thousand|million|000|person|people|passenger|%|percent")


@dataclass
class TripRows:
    """The rows of a trip table, as they were read.

    `ends` holds the distinct origins with each row's position in them, and then the same for
    destinations. `factors` are the toll_weight and distance_weight that the file states.
    """

    ends: tuple[tuple[list[str], Ints], ...]
    values: dict[str, Floats]
    where: Callable[[int], str]
    source: Source
    account: list[Entry]
    factors: dict[str, float] = field(default_factory=dict)

    @property
    def amount(self) -> Floats:
        """By row, a number that is above zero if the row has trips."""
        return next(iter(self.values.values()))

    @cached_property
    def pair_count(self) -> int:
        """How many different pairs of two zones have trips."""
        (origins, origin), (destinations, destination) = self.ends
        position = {zone: n for n, zone in enumerate(destinations)}
        as_destination = np.array([position.get(zone, -1) for zone in origins], dtype=np.int64)
        travels = (self.amount > 0) & (as_destination[origin] != destination)
        codes = np.sort(origin[travels].astype(np.int64) * len(destinations) + destination[travels])
        return int(np.count_nonzero(np.diff(codes, prepend=-1)))

    @property
    def zones_with_trips(self) -> set[str]:
        """The zones at which any trip starts or ends."""
        counts = ((ids, np.bincount(codes[self.amount > 0])) for ids, codes in self.ends)
        return {ids[n] for ids, count in counts for n in np.flatnonzero(count)}


class LongTables:
    """Keeps each table from which `where` picks rows, so that it is read once for all picks."""

    def __init__(self) -> None:
        self._tables: dict[str, tuple[Table, list[dict[str, list[str]]]]] = {}

    def picked(self, spec: TripsSpec, read: Callable[[], Table]) -> Table:
        """Return the rows that `spec` picks. `read` reads the whole table."""
        if not spec.where:
            return read()
        name = repr(
            (
                spec.model_dump(exclude={"where", "scale", "trips"}),
                id(spec.trips),
                sorted(spec.where),
            )
        )
        if name not in self._tables:
            self._tables[name] = read(), []
        table, picks = self._tables[name]
        picks.append(spec.where)
        return table.picked(spec.where)

    def rows_left(self, meant: Mapping[str, list[str]]) -> list[Entry]:
        """Account for the rows that nothing picked, among those that have the values `meant`."""
        entries = []
        for source in dict.fromkeys(table.source for table, _ in self._tables.values()):
            reads = [read for read in self._tables.values() if read[0].source == source]
            table, picks = reads[0]
            left = table.matching({name: x for name, x in meant.items() if name in picks[0]})
            for read, where in ((read, where) for read, picks in reads for where in picks):
                left &= ~read.matching(where)
            columns = [table.column(name) for name in picks[0] if name not in meant]
            loaded = [{cells[row] for row in np.flatnonzero(~left)} for _, cells in columns]
            for values in sorted(
                {tuple(c[row] for _, c in columns) for row in np.flatnonzero(left)}
            ):
                parts = [f"{header}={x}" for (header, _), x in zip(columns, values, strict=True)]
                never = [
                    p for p, x, some in zip(parts, values, loaded, strict=True) if x not in some
                ]
                entries.append(Entry(source, "rows", " and ".join(never or parts), "unexplained"))
        return entries


def read_trips(
    source: Any,
    spec: TripsSpec,
    zones: Iterable[str],
    needed: tuple[str, ...],
    notes: list[str],
    long_tables: LongTables,
    elsewhere: tuple[str, ...] = (),
    with_car_share: bool = False,
) -> TripRows:
    """Read a trip table from a path, a frame or typed rows.

    `zones` tell a matrix's header from other rows. The columns `elsewhere` are loaded for other
    classes or periods. Any column of car shares is read only `with_car_share`.
    """
    roles, format = replace(roles_in(spec, columns.TRIPS), adoptable=elsewhere), "table"
    multiplier, factors, values = 1.0, dict[str, float](), dict[str, Floats]()
    if isinstance(source, Path) and source.suffix.lower() == ".omx":
        return _of_omx(source, spec, needed)
    if spec.matrix or spec.mapping:
        raise InputError("'matrix' and 'mapping' apply to OMX files only")

    def whole() -> Table:
        if isinstance(source, list):
            return Table.from_records("the study's trips", source, roles)
        is_file = isinstance(source, Path)
        sheet = read_sheet(source, spec, roles) if is_file else _frame(source, roles)
        return _long_or_matrix(sheet, roles, set(zones))

    if isinstance(source, Path) and tntp.is_tntp(source, spec.encoding):
        table, amounts, multiplier, factors = tntp.read_trips(source, spec)
        is_as_read = needed == ("trips",) and not (spec.where or spec.codes)
        table, format, values = (
            table.picked(spec.where),
            "TNTP",
            {"trips": amounts} if is_as_read else {},
        )
    else:
        table = long_tables.picked(spec, whole)
    for name, meanings in spec.codes.items():
        table.decode(table.role_of(name), meanings)
    values = values or _values(table, needed)
    if multiplier != 1:
        values["trips"] = values["trips"] * multiplier
        notes.append(f"Trips are multiplied by the file's <DEMAND MULTIPLIER>, {multiplier:g}.")
    if "car_share" in table and with_car_share:
        values["car_share"] = table.amounts("car_share")
        table.refuse(values["car_share"] > 1, "car_share must be a share between 0 and 1")
    elif "car_share" in table:
        warn(f"{table.source}: 'car_share' is not used; see mode_sensitivity under [response]")
    elif spec.columns.get("car_share"):
        raise _no_car_shares(source, spec)
    _warn_of_other_meanings(table, needed)
    ends, account = (table.ids("from"), table.ids("to")), columns_of(table, of_trips=True)
    loaded = set(map(plain, elsewhere))
    table.unused = {h: cells for h, cells in table.unused.items() if plain(h) not in loaded}
    return TripRows(ends, values, table.where, table.described("trips", format), account, factors)


def _of_omx(path: Path, spec: TripsSpec, needed: tuple[str, ...]) -> TripRows:
    """Read the trips of an OMX matrix."""
    if lacking := [*needed[1:], *needed[:1]] if needed != ("trips",) else list(spec.where):
        raise InputError(f"{path}: a matrix cannot hold '{lacking[0]}'; use a long table")
    if spec.columns.get("car_share"):
        raise _no_car_shares(path, spec)
    if spec.codes:
        raise InputError(f"{path}: a matrix has no codes; drop 'codes'")
    matrix = read_omx(path, spec)
    ends = (matrix.origins, matrix.rows), (matrix.destinations, matrix.columns)
    described = Source("trips", str(path), "OMX", matrix.trips.size, {}, {}, [])
    return TripRows(ends, {"trips": matrix.trips}, lambda _: str(path), described, matrix.account)


def _no_car_shares(source: Any, spec: TripsSpec) -> InputError:
    """Make the error for car shares that are looked for in a matrix."""
    name = source if isinstance(source, Path) else "the trips"
    return InputError(
        f"{name}: a matrix cannot hold '{spec.columns['car_share']}'; use a long table"
    )


def _values(table: Table, needed: tuple[str, ...]) -> dict[str, Floats]:
    """Read the needed columns as numbers. A blank number of trips counts as none."""
    if missing := [role for role in needed if role not in table.cells]:
        raise InputError(
            f"{table.source}: no column '{missing[0]}' among "
            f"{', '.join([*table.headers.values(), *table.unused])}; "
            f'name it in the study with columns = {{ {missing[0]} = "..." }}'
        )
    values = {r: table.amounts(r) if r == "trips" else table.required(r) for r in needed}
    if "trips" in values and (blank := np.isnan(values["trips"])).any():
        rows = counted(int(blank.sum()), "row")
        warn(f"{table.where(int(blank.argmax()))}: {rows} without a number, taken as no trips")
        values["trips"][blank] = 0
    for role in needed[1:]:
        table.refuse((values[needed[0]] > 0) & (values[role] == 0), f"{role} must be above zero")
    return values


def _warn_of_other_meanings(table: Table, needed: tuple[str, ...]) -> None:
    """Warn of demand curves that are not used, and of trips that are no vehicles."""
    source = table.source
    if idle := [r for r in ("intercept", "slope", "decay") if r in table and r not in needed]:
        warn(f"{source}: '{idle[0]}' is not used; see 'elastic' under [demand]")
    if _NO_VEHICLES.search(unit := table.units.get("trips", "")):
        warn(
            f"{source}: trips in '{unit}' are each taken as one vehicle; see 'scale' under [demand]"
        )


def _frame(frame: Any, roles: columns.Columns) -> Sheet:
    """Wrap a pandas frame of trips, whose index may hold the origins of a matrix."""
    if not hasattr(frame, "itertuples"):
        raise InputError(f"trips must be a file or a pandas frame, not {type(frame).__name__}")
    if roles.missing([str(name) for name in (*frame.columns, *frame.index.names)]):
        frame = frame.rename_axis("zone") if frame.index.nlevels == 1 else frame
    return frame_sheet(frame, "the trips frame")


def _long_or_matrix(sheet: Sheet, roles: columns.Columns, zones: set[str]) -> Table:
    """Read a sheet as a long table of pairs, or else as a matrix."""
    link_roles = columns.LINKS.candidates(sheet.names(columns.LINKS))
    costed = link_roles.keys() & {"capacity", "free_flow_time"}
    if costed and "trips" not in roles.candidates(sheet.names(roles)):
        raise InputError(f"{sheet.source}: these are links, not trips; are the files swapped?")

    def is_number(cell: str) -> bool:
        return numbers.parse(cell, ".") is not None

    if roles.missing(names := sheet.names(roles)):
        for n, (_, cells) in enumerate(sheet.top):
            heads = [key(cell) for cell in cells[1:] if cell]
            if heads and 2 * sum(head in zones for head in heads) > len(heads):
                # Under a row of three names or more, numbers are a long table's first rows.
                if is_number(cells[0]) and sum(bool(c) and not is_number(c) for c in names) > 2:
                    break
                return _matrix(sheet, n)
    return sheet.table(roles)


def _matrix(sheet: Sheet, header: int) -> Table:
    """Turn a matrix into a long table."""
    first, names = sheet.top[header]
    if numbers.parse(names[0], ".") is not None:
        raise InputError(
            f"{sheet.source}, {sheet.unit} {first}: no header; a long table starts with "
            "from, to, trips, and a matrix with an empty corner and then its zones"
        )
    cells: dict[str, list[str]] = {"from": [], "to": [], "trips": []}
    lines: list[int] = []
    for line, row in sheet.below(header):
        filled = [i for i in range(1, len(row)) if row[i] not in ("", "-")]
        if filled and filled[-1] >= len(names):
            raise InputError(f"{sheet.source}, {sheet.unit} {line}: more cells than zones")
        cells["from"] += [row[0]] * len(filled)
        cells["to"] += [names[i] for i in filled]
        cells["trips"] += [row[i] for i in filled]
        lines += [line] * len(filled)
    return Table(
        sheet.source, cells, lines, sheet.decimal, sheet.point, sheet.unit, beside=sheet.beside
    )
