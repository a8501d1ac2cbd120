"""Settles the account of an input, and names in one warning all that is left unexplained."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import groupby
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel

from secondbest.data.errors import shortlist, warn
from secondbest.data.labels import plain, words_of
from secondbest.data.problem.reading import Entry, Status
from secondbest.data.schema.inputs import TableSpec
from secondbest.data.schema.study import Study

_PLURALS = {"matrix": "matrices", "rows": "rows"}
_TURN_WORDS = {"turn", "turns", "movement", "movements"}
_CURES = {
    "column": "give a column its role in 'columns', where {period} and {class} stand for their "
    "names, or pick rows by it with 'where'",
    "rows": "pick rows for a class or period with 'where'",
    "matrix": "give a matrix to a class or period",
    "sheet": "name a sheet in the study",
    "layer": "name a layer in the study, as FILE#LAYER",
    "file": "name a file in the study, as 'turns' under [network] or as a class's 'file'",
    "key": "state what a setting does in the study, such as 'closed' under [network]",
}


def settled(entries: Iterable[Entry], study: Study, selections: Any) -> tuple[Entry, ...]:
    """Give each thing its one status, and warn. `selections` name links outside the study."""
    texts = set(_texts([study, selections]))
    best: dict[tuple[str, str, str], Entry] = {}
    for entry in entries:
        name = entry.place, entry.kind, entry.name
        best[name] = min(best.get(name, entry), entry, key=_rank)
    places = {place for place, kind, _ in best if kind != "file"}
    chosen_by = {plain(w.partition("=")[0]) for t in texts for w in t.split(",") if "=" in w}
    account = []
    for entry in best.values():
        status = entry.status
        if _is_used(entry, places, texts, chosen_by):
            status = "used"
        elif status != "used" and (is_ignored(entry.name, study) or _is_overruled(entry, study)):
            status = "ignored"
        account.append(replace(entry, status=status))
    _warn([entry for entry in account if entry.status == "unexplained"])
    return tuple(account)


def is_ignored(name: str, study: Study) -> bool:
    """Say whether any `ignore` of a study lists a name. A * in it stands for any text."""
    network, scenarios = study.network, study.uncertainty.scenarios if study.uncertainty else []
    tables = network, network.nodes, network.turns, network.zones, study.demand
    owners = [
        each
        for each in (*tables, *study.classes, *study.periods, *scenarios)
        if isinstance(each, TableSpec)
    ]
    listed = [*study.ignore, *(entry for owner in owners for entry in owner.ignore)]
    patterns = [*listed, *(part for entry in listed for part in entry.split(","))]
    spellings = {name.lower(), name.lower().rpartition("=")[2]}
    return any(
        each.strip().lower() in spellings or fnmatchcase(name.lower(), each.strip().lower())
        for each in patterns
    )


def _rank(entry: Entry) -> int:
    """Order what several readers say of one thing: used by any is used, and doubt comes next."""
    order: tuple[Status, ...] = ("used", "ignored", "unexplained", *get_args(Status))
    # A reader that knows a project's table overrules the guess from its name.
    known = entry.kind == "layer" and entry.status == "descriptive"
    return 1 if known else order.index(entry.status)


def _is_used(entry: Entry, places: set[str], texts: set[str], chosen_by: set[str]) -> bool:
    """Say whether the study chooses links by a column, or reads or names a file or a layer."""
    if entry.kind == "column":
        return plain(entry.name) in chosen_by
    if entry.kind == "layer":
        return any(f"#{entry.name}" in text for text in texts)
    if entry.kind != "file":
        return False
    # The attributes of a shapefile stand in a .dbf of the same name.
    names = {entry.name, entry.name.replace(".dbf", ".shp")}
    read = {Path(place.partition(", ")[0]).name for place in places}
    named = {Path(w.rpartition("=")[2].strip(" @")).name for t in texts for w in t.split(",")}
    return bool(names & {name.partition("#")[0] for name in read | named})


def _is_overruled(entry: Entry, study: Study) -> bool:
    """Say whether a table of turns is left out because the study has others, or wants none."""
    is_table = entry.kind in ("file", "sheet", "layer")
    return (
        is_table and study.network.turns is not None and bool(_TURN_WORDS & {*words_of(entry.name)})
    )


def _texts(value: Any) -> Iterator[str]:
    """Yield every text in a study or a selection of links, but for its lists of `ignore`."""
    if isinstance(value, BaseModel):
        value = [item for name, item in value if name not in ("ignore", "description", "trips")]
    if isinstance(value, Mapping):
        value = [*value, *value.values()]
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)


def _warn(unexplained: list[Entry]) -> None:
    """Name what is unexplained, and say how to apply it or to accept it."""
    if not unexplained:
        return
    clauses = []
    by_place = sorted(
        unexplained, key=lambda entry: (entry.kind == "file", entry.place, entry.kind)
    )
    for (place, kind), group in groupby(by_place, key=lambda entry: (entry.place, entry.kind)):
        names = [entry.name for entry in group]
        noun = _PLURALS.get(kind, f"{kind}s") if len(names) > 1 else kind
        where = "beside the network" if kind == "file" else f"of {place}"
        clauses.append(f"the {noun} {shortlist(names, 60)} {where}")
    cures = dict.fromkeys(_CURES[entry.kind] for entry in by_place)
    example = ", ".join(f'"{entry.name[:80]}"' for entry in by_place[:3])
    warn(
        f"some of the input is not applied, and may change the answer: {'; '.join(clauses)}. To "
        f"apply it, {'; '.join(cures)}. To do without it, list it under [network], as in "
        f"ignore = [{example}]"
    )
