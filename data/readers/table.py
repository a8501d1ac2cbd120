"""A table of text cells by role, which turns them into ids and numbers and can name any row."""

import itertools
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from secondbest.data.arrays import Flags, Floats, Ints, require_amounts
from secondbest.data.errors import InputError, suggestion
from secondbest.data.labels import key
from secondbest.data.readers import numbers
from secondbest.data.readers.columns import Columns

Row = tuple[int, Sequence[str]]

_BLANK = {"", "null", "na", "n/a", "none"}
_TRUTH = {"1": True, "true": True, "yes": True, "y": True, "t": True}
_TRUTH |= {"0": False, "false": False, "no": False, "n": False, "f": False}


@dataclass
class Table:
    """`decimal` is the mark that the user stated; with `point`, 1.234 is taken as it looks."""

    source: str
    cells: dict[str, list[str]]
    lines: Sequence[int]
    decimal: str | None = None
    point: bool = True
    unit: str = "line"
    unused: list[str] = field(default_factory=list)

    @classmethod
    def from_rows(
        cls, source: str, header: Row, rows: Iterable[Row], columns: Columns, unit: str = "line"
    ) -> "Table":
        names = list(header[1])
        positions = columns.locate(names, f"{source}, {unit} {header[0]}")
        cells: dict[str, list[str]] = {role: [] for role in positions}
        lines, width = array("q"), len(names)
        # Ids repeat from row to row, and sharing their strings keeps a long table small.
        shared: dict[str, str] = {}
        for line, row in rows:
            if len(row) > width and any(row[width:]):
                raise InputError(
                    f"{source}, {unit} {line}: {len(row)} cells under a header of {width}; "
                    "is a comma both the separator and the decimal mark?"
                )
            lines.append(line)
            for role, i in positions.items():
                cell = row[i] if i < len(row) else ""
                cells[role].append(shared.setdefault(cell, cell) if len(cell) < 6 else cell)
        if not lines:
            raise InputError(f"{source}: the {columns.kind} has a header but no rows")
        unused = [name for i, name in enumerate(names) if name and i not in positions.values()]
        return cls(source, cells, lines, unit=unit, unused=unused)

    @classmethod
    def from_records(
        cls, source: str, records: Sequence[Mapping[str, Any]], columns: Columns
    ) -> "Table":
        """A table typed into a study, where a name that plays no role is a misspelling."""
        names = list(dict.fromkeys(name for record in records for name in record))
        known = {i for found in columns.candidates(names).values() for i in found}
        for i, name in enumerate(names):
            if i not in known:
                raise InputError(f"{source}: unknown key '{name}'{suggestion(name, columns.names)}")
        rows = ((n, [str(r.get(name, "")) for name in names]) for n, r in enumerate(records, 1))
        table = cls.from_rows(source, (1, names), rows, columns, "entry")
        table.decimal = "."
        return table

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, role: str) -> bool:
        return any(self.cells.get(role, ()))

    def where(self, row: int) -> str:
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def ids(self, role: str) -> tuple[list[str], Ints]:
        """The distinct ids in a column, in order of appearance, and each row's position in them."""
        distinct: dict[str, int] = {}
        cells = self.cells[role]
        code = {
            cell: distinct.setdefault(key(cell), len(distinct)) for cell in dict.fromkeys(cells)
        }
        codes = np.fromiter(map(code.__getitem__, cells), np.int64, len(cells))
        if "" in distinct:
            raise InputError(f"{self.where(int((codes == distinct['']).argmax()))}: no '{role}'")
        return list(distinct), codes

    def unique_ids(self, role: str) -> list[str]:
        distinct, codes = self.ids(role)
        for row in np.flatnonzero(codes != np.arange(len(codes))).tolist():
            raise InputError(
                f"{self.where(row)}: {role} {distinct[codes[row]]} "
                f"is already on {self.unit} {self.lines[codes[row]]}"
            )
        return distinct

    def flags(self, role: str, default: bool) -> Flags:
        values = np.full(len(self), default)
        for row, cell in enumerate(self.cells.get(role, ())):
            word = key(cell).lower()
            if word not in _BLANK:
                if word not in _TRUTH:
                    raise InputError(f"{self.where(row)}: {role} is true or false, not '{cell}'")
                values[row] = _TRUTH[word]
        return values

    def amounts(self, role: str, *, infinite: bool = False) -> Floats:
        """Numbers of zero or more; NaN where the cell is blank or the column absent."""
        values, blank = self._numbers(role)
        exempt = blank | (infinite & (values == np.inf))
        require_amounts(np.where(exempt, 0, values), role, self.where)
        return values

    def required(self, role: str) -> Floats:
        values = self.amounts(role)
        self.refuse(np.isnan(values), f"no value for '{role}'")
        return values

    def signed(self, role: str) -> Floats:
        values, blank = self._numbers(role)
        self.refuse(~blank & ~np.isfinite(values), f"{role} must be a finite number")
        return values

    def refuse(self, rows: Flags, cause: str) -> None:
        if rows.any():
            raise InputError(f"{self.where(int(rows.argmax()))}: {cause}")

    @cached_property
    def _mark(self) -> str | None:
        return self.decimal or numbers.decimal_mark(itertools.chain(*self.cells.values()))

    def _numbers(self, role: str) -> tuple[Floats, Flags]:
        values, blank = np.full(len(self), np.nan), np.ones(len(self), dtype=bool)
        if role not in self.cells:
            return values, blank
        cells = self.cells[role]
        if self._mark == "." or (self._mark is None and self.point):
            try:
                return np.array(cells, dtype=float), ~blank
            except ValueError:
                pass
        for row, cell in enumerate(cells):
            if cell.lower() not in _BLANK:
                values[row], blank[row] = self._number(cell, role, row), False
        return values, blank

    def _number(self, cell: str, role: str, row: int) -> float:
        if self._mark is None and numbers.is_ambiguous(cell) and ("," in cell or not self.point):
            raise InputError(
                f"{self.where(row)}: {role} '{cell}' may have a decimal or a thousands mark; "
                'say which in the study, with decimal = "." or decimal = ","'
            )
        value = numbers.parse(cell, self._mark or ".")
        if value is None:
            mixed = numbers.decimal_mark([cell]) is not None
            hint = f" with this file's decimal mark '{self._mark}'" if mixed else ""
            raise InputError(f"{self.where(row)}: {role} '{cell[:40]}' is not a number{hint}")
        return value
