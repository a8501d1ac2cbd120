"""Link types and allowed uses: which rows are open to cars, and defaults for blank values."""

import re
from collections.abc import Collection, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from secondbest.data.arrays import Flags, Floats
from secondbest.data.errors import InputError, suggestion, warn
from secondbest.data.labels import key, plain, words_of
from secondbest.data.readers.companions import Companions
from secondbest.data.readers.table import Table
from secondbest.data.schema.inputs import OTHER_TYPES

_TYPE_COLUMNS = ("facilitytype", "facilityt", "linktypename", "highway", "type", "roadtype")
_CARS = re.compile(
    r"all|auto|autos|cars?|sov|da|drive|passenger|p|a|c|motor(i[sz]ed|_?vehicles?|car)?|vehicles?"
)
_NO_CARS = re.compile(
    r"walk|foot|bike|bicycle|ped|pedestrian|bus|rail|transit|tram|w|b|trucks?|trk|freight|hgv|"
    r"taxi|hov\d?\+?|sr\d\+?|motorcycles?|pt|emergency|parking|none"
)
# Words for any car, whoever is in it, and for any vehicle at all.
_ANY_CAR = re.compile(r"autos?|(motor)?cars?|drive|passenger|p|a|c")
_ANY_VEHICLE = re.compile(r"all|motor(i[sz]ed|_?vehicles?)?|vehicles?")
_USE = re.compile(r"\w+\+?")
_HEAVY = re.compile(r"trucks?|trk|freight|hgv|bus")
_NO_ROAD = re.compile(
    r"(light|mono|heavy)?rail(way|road)?|subway|metro|tram|narrowgauge|funicular|platform|"
    r"foot(way|path)|sidewalk|crosswalk|walkway|pedestrian|steps|path|bridleway|"
    r"cycle(way|track)|bike(way|path)|busway|helipad|runway|taxiway|aeroway"
)


class LinkTypes:
    """Each link's types in lower case. Tools give one as a number, and as a name or two."""

    def __init__(self, table: Table) -> None:
        for name in _TYPE_COLUMNS:
            table.adopt(f"link_type ({name})", name)
        columns = [table.words(role) for role in table.cells if role.startswith("link_type")]
        self._table = table
        self.of = [tuple(filter(None, row)) for row in zip(*columns, strict=True)] or [()] * len(
            table
        )

    def matching(self, pattern: re.Pattern[str]) -> Flags:
        """Mark the links that have a type which matches the pattern."""
        matches = cache(lambda types: any(pattern.fullmatch(plain(kind)) for kind in types))
        return np.array([matches(types) for types in self.of], dtype=bool)

    @property
    def no_road(self) -> Flags:
        """The railways, footways and the like."""
        return self.matching(_NO_ROAD)

    def filled(self, values: Floats, defaults: Mapping[str, float] | None, what: str) -> Floats:
        """Fill each blank value with the default of its link's type."""
        if not defaults:
            return values
        by_type = {key(kind).lower(): amount for kind, amount in defaults.items()}
        known = {kind for types in set(self.of) for kind in types}
        if unknown := sorted(by_type.keys() - known - {OTHER_TYPES}):
            hint = suggestion(unknown[0], known)
            warn(
                f"{self._table.source}: no link has the type '{unknown[0]}' of default_{what}{hint}"
            )

        @cache
        def default(types: tuple[str, ...]) -> float:
            words = (*map(_first, types), OTHER_TYPES)
            return next((by_type[word] for word in words if word in by_type), np.nan)

        return np.where(np.isnan(values), [default(types) for types in self.of], values)

    def refuse_blank(self, rows: Flags, cause: str, what: str) -> None:
        """Refuse links that still lack a value, and name their types."""
        if not rows.any():
            return
        kinds = sorted({_first(self.of[row][-1]) for row in np.flatnonzero(rows) if self.of[row]})
        of_types = f", of the types {', '.join(kinds)[:200]}" if kinds else ""
        raise InputError(
            f"{self._table.where(int(rows.argmax()))}: {cause} ({rows.sum():,} such links"
            f"{of_types}); fill it in, or give --default-{what}, as a number or as TYPE=NUMBER,..."
        )


class Access(NamedTuple):
    """The rows that are closed to cars, and by each class's use those that are closed to it.

    An `unmatched` use is none of the `named` ones, and goes where cars may. That `matters` if the
    rows differ in what they allow, and cannot if every row `is_open` to all.
    """

    to_cars: Flags
    by_use: dict[str, Flags]
    unmatched: Collection[str] = ()
    named: Collection[str] = ()
    matters: bool = False
    is_open: bool = False


def is_car(use: str) -> bool:
    """Say whether a word stands for ordinary cars."""
    return bool(_CARS.fullmatch(use.lower()))


def is_heavy(use: str) -> bool:
    """Say whether a word stands for trucks or buses."""
    return bool(_HEAVY.fullmatch(use.lower()))


def access_by_uses(table: Table, no_road: Flags, companions: Companions) -> Access:
    """Read who may use each row from its allowed uses. Only those plainly not cars bar them."""
    cells, classes = table.words("allowed_uses"), [use.lower() for use in companions.uses]
    admitted, barred = _open_and_barred(table, companions.use_groups, classes)
    to_cars = barred | (no_road & ~admitted)
    uses = {cell: _expanded(cell, companions.use_groups) for cell in set(cells)}
    named, blank = set[str]().union(*uses.values()), np.array(cells) == ""

    def admits(words: set[str], use: str) -> bool:
        as_car = not is_heavy(use) and any(map(_ANY_CAR.fullmatch, words))
        return use in words or as_car or any(map(_ANY_VEHICLE.fullmatch, words))

    by_use, unmatched = dict.fromkeys(companions.uses, to_cars), []
    for use in companions.uses:
        if use.lower() in named or companions.mode_types:
            admitting = {cell for cell, words in uses.items() if admits(words, use.lower())}
            by_use[use] = np.where(blank, to_cars, [cell not in admitting for cell in cells])
        elif not is_car(use):
            unmatched.append(use)
    is_open = all(any(map(_ANY_VEHICLE.fullmatch, words_of(c))) for c in uses if c)
    return Access(to_cars, by_use, unmatched, sorted(named), len(uses) > 1 and not is_open, is_open)


def _open_and_barred(
    table: Table, groups: Mapping[str, str], classes: Collection[str] = ()
) -> tuple[Flags, Flags]:
    """Mark the rows whose allowed uses plainly admit cars, and those that plainly do not.

    The uses of `classes` are known, and are for those classes alone.
    """
    cells = table.words("allowed_uses")
    uses = {cell: _expanded(cell, groups) for cell in set(cells)}
    admitting = {cell for cell in uses if any(map(_CARS.fullmatch, uses[cell]))}
    others = {cell: uses[cell] - set(classes) for cell in uses if uses[cell]}
    barring = {c for c in others if all(map(_NO_CARS.fullmatch, others[c]))} - admitting
    if unclear := sorted(cell for cell in uses.keys() - admitting - barring if cell):
        warn(
            f"{table.source}: rows with the allowed uses '{unclear[0]}' are taken to be open to "
            'cars; say what they mean, as in codes = { allowed_uses = { lgv = "truck" } }, or in '
            "use_group.csv"
        )
    return np.array([c in admitting for c in cells]), np.array([c in barring for c in cells])


def _first(kind: str) -> str:
    """Return the first of the types that OSMnx lists for merged ways."""
    return next(iter(re.findall(r"^\['(\w+)'", kind)), kind)


def _expanded(cell: str, groups: Mapping[str, str]) -> set[str]:
    """Return the uses in a cell, with each group's members in its place."""
    uses, waiting, seen = set(), _USE.findall(cell), set()
    while waiting:
        if (use := waiting.pop()) not in groups:
            uses.add(use)
        elif use not in seen:
            seen.add(use)
            waiting += _USE.findall(groups[use])
    return uses
