"""TAPLite's mode types, as the classes that a study would state."""

from pathlib import Path

import numpy as np

from secondbest.data.errors import warn
from secondbest.data.readers.table import Table
from secondbest.data.schema.drivers import ClassSpec

# In dollars an hour, where the table gives none.
_TAPLITE_VALUE_OF_TIME = 10


def can_apply(modes: Table, wanted: bool) -> bool:
    """Say whether the mode types can become classes, and warn if not.

    They are not `wanted` where the user has given trips or drivers.
    """
    files = modes.cells.get("demand_file", [""] * len(modes))
    lacking = [
        name or "demand_file"
        for name in files
        if not (name and (Path(modes.source).parent / name).is_file())
    ]
    if lacking or not wanted:
        cause = (
            f"'{lacking[0]}' is missing" if wanted else "the trips or drivers are given otherwise"
        )
        warn(
            f"{modes.source} is not applied, as {cause}: it has "
            f"{', '.join(modes.cells['mode_type'])} with their own values of time and sizes"
        )
    return wanted and not lacking


def as_classes(modes: Table, minutes_per_unit: float, notes: list[str]) -> list[ClassSpec]:
    """Make a class of each mode type. Their files are named from the table's own folder."""
    values, sizes = modes.amounts("vot"), modes.amounts("pce")
    modes.refuse((values == 0) | (sizes == 0), "vot and pce must be above zero")
    per_unit = np.nan_to_num(values, nan=_TAPLITE_VALUE_OF_TIME) * minutes_per_unit / 60
    notes.append("Classes are TAPLite's mode types, whose values of time are by the hour.")
    folder = Path(modes.source).absolute().parent
    rows = (
        modes.unique_ids("mode_type"),
        modes.cells["demand_file"],
        per_unit,
        np.nan_to_num(sizes, nan=1),
    )
    return [
        ClassSpec(
            name=name, use=name.lower(), file=str(folder / file), value_of_time=value, pce=pce
        )
        for name, file, value, pce in zip(*rows, strict=True)
    ]
