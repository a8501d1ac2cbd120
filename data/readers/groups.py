"""Keys and rows that hold for some classes or periods: {class} and {period}, and such columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeVar

import numpy as np

from secondbest.data.arrays import Flags
from secondbest.data.errors import InputError, shortlist, warn
from secondbest.data.instance.turns import Case
from secondbest.data.readers.modes import Modes, is_same_use
from secondbest.data.readers.table import Table
from secondbest.data.readers.uses import is_car, is_heavy
from secondbest.data.schema.inputs import TableSpec

Spec = TypeVar("Spec", bound=TableSpec)
CLASS, PERIOD = "{class}", "{period}"
_FILLED_KEYS = {"file", "sheet", "layer", "matrix", "columns", "where"}
_ALL = ("", "all", "*")


@dataclass(frozen=True)
class Groups:
    """A study's classes, as each one's use by its name, and the names of its periods."""

    uses: Mapping[str, str]
    periods: Sequence[str]

    def cases(self, spec: TableSpec, by_class: bool = False, by_period: bool = False) -> list[Case]:
        """List the classes and periods for which a table must be read apart."""
        classes: Sequence[str | None] = list(self.uses) if by_class or mentions(spec, CLASS) else []
        periods: Sequence[str | None] = self.periods if by_period or mentions(spec, PERIOD) else []
        return list(product(classes or [None], periods or [None]))

    @staticmethod
    def filled(spec: Spec, case: Case) -> Spec:
        """Put the names of a class and a period in the place of {class} and {period}."""
        for placeholder, name in zip((CLASS, PERIOD), case, strict=True):
            if mentions(spec, placeholder):
                if name is None:
                    lacking = "[[classes]]" if placeholder == CLASS else "[[periods]]"
                    raise InputError(
                        f"{placeholder} stands for a name, but the study has no {lacking}"
                    )
                keys = spec.model_dump(include=_FILLED_KEYS)
                spec = spec.model_copy(update=with_name(keys, placeholder, name))
        return spec


def mentions(spec: TableSpec, placeholder: str) -> bool:
    """Say whether any key of a table has this placeholder in it."""
    return any(placeholder in repr(getattr(spec, key, "")) for key in _FILLED_KEYS)


def with_name(value: Any, placeholder: str, name: str) -> Any:
    """Put a name in the place of a placeholder, in text or in any lists and tables of texts."""
    if isinstance(value, dict):
        return {key: with_name(item, placeholder, name) for key, item in value.items()}
    if isinstance(value, list):
        return [with_name(item, placeholder, name) for item in value]
    return value.replace(placeholder, name) if isinstance(value, str) else value


def rows_for(table: Table, case: Case, groups: Groups, modes: Modes | None) -> Flags:
    """Mark the rows that hold for a class in a period, by the columns `class` and `period`."""
    use = groups.uses.get(case[0] or "")
    if modes and table.headers.get("class", "").lower() == "modes":
        of_class = modes.naming(table.cells["class"], use) | (np.array(table.words("class")) == "")
    else:
        of_class = _of_class(table, case[0], groups)
    return of_class & _of_period(table, case[1], groups)


def narrowness(scope: Sequence[str]) -> int:
    """Count how many of a row's cells for its class and period restrict it."""
    return sum(cell not in _ALL for cell in scope)


def _of_class(table: Table, name: str | None, groups: Groups) -> Flags:
    """Mark the rows that name a class or its use. "Car" is all light classes, unless it is one."""
    cells, use = table.words("class"), groups.uses.get(name or "", "car")

    def names(word: str, *uses: str) -> bool:
        return any(is_same_use(word, each) for each in uses)

    words = {word for cell in set(cells) for word in _words(cell, list(groups.uses))}
    unmatched = {word for word in words if not names(word, *groups.uses, *groups.uses.values())}
    if unknown := sorted(word for word in unmatched if not is_car(word)):
        warn(
            f"{table.source}: the rows for {shortlist(unknown)} are not applied, as no class has "
            "that name or use; see 'codes' and 'where'"
        )
    of_class = {word for word in words if names(word, name or use, use)}
    of_class |= {word for word in unmatched if is_car(word) and not is_heavy(use)}
    holding = {c for c in set(cells) if c in _ALL or of_class & _words(c, list(groups.uses))}
    return np.array([cell in holding for cell in cells], dtype=bool)


def _of_period(table: Table, name: str | None, groups: Groups) -> Flags:
    """Mark the rows that name a period. Without periods, all rows hold."""
    cells = table.words("period")
    named = {word for cell in set(cells) for word in _words(cell, groups.periods)}
    unknown = sorted(named - {period.lower() for period in groups.periods})
    is_picked = table.settled.get(table.headers.get("period", "")) == "used"
    if unknown and not is_picked:
        fate = "are not applied, as no period has that name"
        fate = fate if groups.periods else "are all applied, as the study has no periods"
        warn(f"{table.source}: the rows for {shortlist(unknown)} {fate}; see 'codes' and 'where'")
    if name is None or is_picked:
        return np.ones(len(table), dtype=bool)
    holding = {c for c in set(cells) if c in _ALL or name.lower() in _words(c, groups.periods)}
    return np.array([cell in holding for cell in cells], dtype=bool)


def _words(cell: str, names: Sequence[str]) -> set[str]:
    """Split a cell into the names that it lists. It may be one of `names` as a whole."""
    if cell in (name.lower() for name in names):
        return {cell}
    return {word.strip() for word in re.split(r"[,;|]", cell)} - set(_ALL)
