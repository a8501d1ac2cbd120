"""Rows of cells from files of any format and from frames, with the header found among them."""

import csv
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from secondbest.data import limits
from secondbest.data.errors import InputError
from secondbest.data.files import file_and_part, read_bytes, read_text
from secondbest.data.labels import plain
from secondbest.data.problem.reading import Entry
from secondbest.data.readers import foreign, layers, neighbours
from secondbest.data.readers.columns import Columns
from secondbest.data.readers.geojson import read_geojson
from secondbest.data.readers.table import Row, Table
from secondbest.data.schema.inputs import TableSpec

WORKBOOKS = (".xlsx", ".xlsm")
GEOJSON = (".geojson", ".json")
LAYERED = (*layers.SHAPEFILES, *layers.DATABASES, *layers.PARQUET, *GEOJSON)
# Titles and notes above a header are looked through for so many rows.
_TITLE_ROWS = 30
# So many columns past the header are still read, to notice cells that have slipped to the right.
_SHEET_MARGIN = 4
_AS_CSV = "save the sheet as .csv"
_SHEET_NAMES = {
    "link table": ("links", "link", "network"),
    "trip table": ("trips", "demand", "od", "matrix"),
    "table of turns": ("turns", "movements"),
    "zone table": ("zones", "zone"),
}


@dataclass
class Sheet:
    """The non-blank rows of a source: the first few, to find a header in, and then the rest."""

    source: str
    top: list[Row]
    rest: Iterator[Row]
    decimal: str | None = None
    point: bool = True
    unit: str = "line"
    crs: str | None = None
    beside: Sequence[Entry] = ()

    @classmethod
    def of(cls, source: str, rows: Iterable[Row], **format: Any) -> "Sheet":
        """Wrap rows, leaving out the blank ones."""
        filled = (row for row in rows if any(row[1]))
        top = list(itertools.islice(filled, _TITLE_ROWS))
        if not top:
            raise InputError(f"{source}: there is nothing in it")
        return cls(source, top, filled, **format)

    def header(self, columns: Columns) -> int:
        """Find the position in `top` of the row that names the most roles."""
        roles = [len(columns.candidates(cells)) for _, cells in self.top]
        if max(roles):
            return roles.index(max(roles))
        return next((n for n, (_, cells) in enumerate(self.top) if sum(map(bool, cells)) > 1), 0)

    def names(self, columns: Columns) -> list[str]:
        """Return the cells of the header."""
        return list(self.top[self.header(columns)][1])

    def below(self, header: int) -> Iterator[Row]:
        """Yield the rows under the one at this position."""
        return itertools.chain(self.top[header + 1 :], self.rest)

    def table(self, columns: Columns) -> Table:
        """Read the rows under the header as a table of this kind."""
        header = self.header(columns)
        table = Table.from_rows(
            self.source, self.top[header], self.below(header), columns, self.unit
        )
        table.decimal, table.point = self.decimal, self.point
        table.crs, table.beside = self.crs, self.beside
        return table


def roles_in(spec: TableSpec, columns: Columns) -> Columns:
    """Return a kind of table's columns, with the names that a study gives them."""
    return replace(columns.mapping(spec.columns), picking=tuple(spec.where))


def read_table(source: Any, spec: TableSpec, columns: Columns, what: str) -> Table:
    """Read a file, a frame or typed rows, pick its rows and decode its codes, as `spec` says."""
    roles = roles_in(spec, columns)
    if isinstance(source, Path):
        table = read_sheet(source, spec, roles).table(roles)
    elif isinstance(source, list):
        table = Table.from_records(f"the study's {what}", source, roles)
    elif hasattr(source, "itertuples"):
        table = frame_sheet(source, f"the {what} frame").table(roles)
    else:
        raise InputError(f"{what} are a path, a frame or a list of rows, not {source!r:.40}")
    table = table.picked(spec.where)
    for name, meanings in spec.codes.items():
        table.decode(table.role_of(name), meanings)
    table.crs = spec.crs or table.crs
    return table


def read_sheet(path: Path, spec: TableSpec, columns: Columns) -> Sheet:
    """Open a text table, the fitting sheet of a workbook, or the fitting layer of a GIS file."""
    path, part = file_and_part(path)
    part, ending = part or spec.sheet or spec.layer, path.suffix.lower()
    if ending in WORKBOOKS:
        return _workbook_sheet(path, spec.model_copy(update={"sheet": part}), columns)
    if ending in (".xls", ".ods"):
        raise InputError(f"{path}: save this workbook as .xlsx or .csv")
    if part is not None and ending not in layers.DATABASES:
        raise InputError(
            f"{path}: only a workbook has sheets, and a GeoPackage layers; drop '{part}'"
        )
    if ending in LAYERED:
        layer = layer_of(path, part, columns.kind, spec.encoding)
        rows = _as_text(itertools.chain([layer.header], layer.rows), 0)
        about = {"unit": "row", "crs": layer.crs, "beside": layer.beside}
        return Sheet.of(layer.source, rows, decimal=spec.decimal or ".", **about)
    foreign.refuse(path)
    text = read_text(path, spec.encoding)
    separator = _separator(text[:200_000], columns)
    # Visum writes a decimal point beside semicolons, whatever the computer's language.
    point = separator != ";" or text.startswith("$VISION")
    return Sheet.of(str(path), _csv_rows(text, separator, path), decimal=spec.decimal, point=point)


def layer_of(path: Path, name: str | None, kind: str, encoding: str | None) -> layers.Layer:
    """Read a GIS file or a Parquet file, as its ending says."""
    if path.suffix.lower() in GEOJSON:
        return read_geojson(path)
    if path.suffix.lower() in layers.PARQUET:
        return layers.read_parquet(path, kind)
    return layers.read_layer(path, name, kind, encoding)


def frame_sheet(frame: Any, source: str) -> Sheet:
    """Wrap a pandas frame. An index that does more than count the rows becomes columns."""
    crs = frame.crs.to_wkt() if hasattr(getattr(frame, "crs", None), "to_wkt") else None
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    filled = frame.astype(object).where(frame.notna(), None)
    rows = itertools.chain([frame.columns], filled.itertuples(index=False, name=None))
    return Sheet.of(source, _as_text(rows, 0), decimal=".", unit="row", crs=crs)


def _separator(start: str, columns: Columns) -> str:
    """Pick the separator under which the file's start names most roles, or has even rows."""

    def merit(separator: str) -> tuple[int, int]:
        rows = [line.split(separator) for line in start.split("\n") if line.strip()][:_TITLE_ROWS]
        roles = max((len(columns.candidates(row)) for row in rows), default=0)
        # A matrix names no roles, but its rows are all of one width.
        widths = [len(row) for row in rows if len(row) > 1]
        return roles if roles > 1 else 0, max(map(widths.count, widths), default=0)

    return max("\t;,|", key=merit)


def _csv_rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    """Yield a CSV file's rows with their line numbers, and refuse a file that is cut short."""
    csv.field_size_limit(2**31 - 1)  # a link's geometry can be longer than the default allows
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    widths, line = [0, 0], 0
    for row in reader:
        first, line = line + 1, reader.line_num
        if line > first and any(
            cell.count(separator) >= widths[1] > 2 for cell in row if "\n" in cell
        ):
            raise InputError(f"{path}, line {first}: a quotation mark is never closed")
        if row and not row[0].startswith("# "):
            widths = [widths[1], len(row)]
            # Tables in the manner of TNTP end each row with a semicolon.
            row[-1] = row[-1].rstrip("; ") if separator == "\t" else row[-1]
            yield first, [cell.strip() for cell in row]
    if widths[1] < widths[0] and not text.endswith("\n") and text.rsplit("\n", 1)[-1].strip():
        raise InputError(f"{path}, line {line}: the file ends in mid-row; it looks truncated")


def _workbook_sheet(path: Path, spec: TableSpec, columns: Columns) -> Sheet:
    """Read one sheet of a workbook, and account for the others."""
    import openpyxl

    raw = io.BytesIO(read_bytes(path))
    # A damaged workbook fails in zipfile, zlib or the XML parser, with errors of any type.
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(raw).infolist())
        limits.require_within(unpacked, limits.WORKBOOK_BYTES, f"bytes inside {path}", _AS_CSV)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(raw, read_only=True, data_only=True)
            name = _sheet_name(book, spec.sheet, columns, path)
            rows = _filled_rows(book[name], path)
            headers = [(each.title, _first_row(each)) for each in book.worksheets]
            more_trips = _fitting_sheets(book, columns) if columns.kind == "trip table" else []
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: not a readable workbook ({error})") from None
    beside = neighbours.parts_beside(path, "sheet", name, headers)
    # A link table with a column of flows would pass for trips.
    more_trips = [other for other in more_trips if plain(other) not in _SHEET_NAMES["link table"]]
    beside += [Entry(str(path), "sheet", other, "unexplained") for other in more_trips]
    source = f"{path}, sheet '{name}'"
    return Sheet.of(source, rows, decimal=spec.decimal, unit="row", beside=beside)


def _first_row(sheet: Any) -> Sequence[str]:
    """Read the first row of a sheet that has several cells."""
    top = _as_text(sheet.iter_rows(max_row=_TITLE_ROWS, max_col=200, values_only=True), 1)
    return next((cells for _, row in top if len(cells := list(filter(None, row))) > 1), [])


def _filled_rows(sheet: Any, path: Path) -> list[Row]:
    """Read a sheet only as wide as its first rows, since a formatted blank can pad them all."""
    sheet.reset_dimensions()
    rows: list[Row] = []
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if row.count(None) < len(row):
            rows += _as_text([row], line)
        if len(rows) == _TITLE_ROWS or line == 100 * _TITLE_ROWS:
            break
    else:
        return rows
    filled = (n for _, cells in rows for n, cell in enumerate(cells, 1) if cell)
    width, first = max(filled, default=0) + _SHEET_MARGIN, line + 1
    rows = [(line, cells[:width]) for line, cells in rows]
    for line, row in enumerate(sheet.iter_rows(first, max_col=width, values_only=True), first):
        limits.require_within(line * width, limits.WORKBOOK_CELLS, f"cells in {path}", _AS_CSV)
        if row.count(None) < len(row):
            rows += _as_text([row], line)
    return rows


def _sheet_name(book: Any, wanted: str | None, columns: Columns, path: Path) -> str:
    """Choose a sheet by its name, or else the only one whose header fits."""
    names: list[str] = book.sheetnames
    usual = (plain(wanted),) if wanted else _SHEET_NAMES.get(columns.kind, ("nodes", "node"))
    matches = [name for name in names if plain(name) in usual]
    if not matches and not wanted:
        matches = _fitting_sheets(book, columns)
    if len(matches) == 1 or (len(names) == 1 and not wanted):
        return (matches or names)[0]
    raise InputError(
        f"{path}: which sheet is the {columns.kind}? It has {', '.join(names)}; "
        f"name one '{usual[0]}', or set 'sheet' in the study"
    )


def _fitting_sheets(book: Any, columns: Columns) -> list[str]:
    """List the sheets whose header has all required roles, and more than two in all."""

    def fits(sheet: Any) -> bool:
        top = _as_text(sheet.iter_rows(max_row=_TITLE_ROWS, max_col=200, values_only=True), 1)
        return any(len(columns.candidates(row)) > 2 and not columns.missing(row) for _, row in top)

    return [sheet.title for sheet in book.worksheets if fits(sheet)]


def _as_text(rows: Iterable[Iterable[Any]], first: int) -> Iterator[Row]:
    """Yield rows as text, numbered from `first`."""
    for line, row in enumerate(rows, first):
        yield line, ["" if cell is None else str(cell).strip() for cell in row]
