"""Finds the weights by which drivers add a link file's tolls and lengths to their time."""

from secondbest.data.assembly import accounting
from secondbest.data.assembly.stated_classes import (
    Stated,
)
from secondbest.data.assembly.trip_tables import (
    Slice,
)
from secondbest.data.errors import warn
from secondbest.data.readers.roads import Roads
from secondbest.data.readers.trips import TripRows
from secondbest.data.schema.inputs import NetworkSpec
from secondbest.data.schema.study import Study

_WEIGHTS = ("toll_weight", "distance_weight")


def weights_by_class(
    spec: NetworkSpec, stated: list[Stated], slices: list[Slice]
) -> list[dict[str, float]]:
    """Collect the weights that each class's file of trips states, as tap-b's files do."""
    factors = {each.driver_class: each.rows[0].factors for each in slices}
    return [
        {
            name: x
            for name, x in factors[c].items()
            if each.spec.file and name not in spec.model_fields_set
        }
        for c, each in enumerate(stated)
    ]


def shared_weights(
    spec: NetworkSpec, roads: Roads, rows: list[TripRows], by_class: list[dict[str, float]]
) -> dict[str, float | None]:
    """Find the weights of tolls and distance that all classes share.

    With no toll_weight, the link file's tolls are existing tolls.
    """
    per_class = {name for weights in by_class for name in weights}
    shared: dict[str, float | None] = {}
    for name in _WEIGHTS:
        shared[name] = _weight(name, spec, roads, [] if name in per_class else rows)
    if "toll_weight" in per_class:
        shared["toll_weight"] = None
        roads.notes.append(
            "The link file's tolls are existing tolls, and a class's value of time is one over its "
            "file's <TOLL FACTOR>."
        )
    return shared


def _weight(name: str, spec: NetworkSpec, roads: Roads, rows: list[TripRows]) -> float:
    """Find one weight: the study's, or else the trip table's, or else the network file's."""
    if name in spec.model_fields_set:
        return float(getattr(spec, name))
    usual = roads.factors.get(name, 0.0)
    weight, *others = [table.factors.get(name, usual) for table in rows] or [usual]
    if set(others) - {weight}:
        warn(f"the files of trips differ on {name}, and the first one's {weight:g} holds for all")
    if weight:
        roads.notes.append(f"Drivers weigh routes with {name} = {weight:g}, as the files state.")
    return weight


def warn_of_file_tolls(
    study: Study, roads: Roads, stated: list[Stated], toll_weight: float | None
) -> None:
    """Warn if drivers do not heed the link file's tolls, or if all classes heed them alike."""
    table = roads.table
    if toll_weight is None or not roads.tolls.any():
        return
    header, cure = table.headers["toll"], "if they are money, set existing_tolls = true"
    by_class = {
        (each.value_of_time, 1.0 if each.spec.toll_factor is None else each.spec.toll_factor)
        for each in stated
    }
    if not toll_weight and not accounting.is_ignored(header, study):
        warn(
            f"{table.source}: drivers ignore the tolls in '{header}'; {cure} under [network], or "
            "else set toll_weight to the time that one unit of them is worth"
        )
    elif toll_weight and (len(by_class) > 1 or any(factor != 1 for _, factor in by_class)):
        warn(
            f"{table.source}: with toll_weight, the tolls in '{header}' cost every class the same, "
            f"whatever its value_of_time and toll_factor; {cure} in its place"
        )
