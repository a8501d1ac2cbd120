"""Classes that take the trips from some zones, such as the residents of a charged area.

Such a class takes its `share` of those trips, and by default all. The classes without `origins`
divide what is left.
"""

from collections.abc import Callable

import numpy as np

from secondbest.data.arrays import Flags, Floats
from secondbest.data.assembly.areas import Area
from secondbest.data.assembly.stated_classes import Stated, shares_demand
from secondbest.data.assembly.trip_tables import Slice
from secondbest.data.errors import InputError, suggestion
from secondbest.data.labels import key
from secondbest.data.problem.network import Network
from secondbest.data.readers.pairs import Trips
from secondbest.data.schema.drivers import ClassSpec

# A share of an origin's trips that is only rounding.
_ROUNDING = 1e-9


def divide_trips(
    slices: list[Slice],
    stated: list[Stated],
    network: Network,
    zones: dict[str, int],
    area: Callable[[str], Area],
) -> None:
    """Cut each slice's tables down to the trips that its class takes from each origin.

    `area` reads the area that a file's name stands for.
    """
    specs = {each.spec.name: each.spec for each in stated if each.spec.origins}
    if not specs:
        return
    chosen = {name: _origins(spec, network, zones, area) for name, spec in specs.items()}
    left = np.ones(len(network.nodes))
    for each in stated:
        if each.spec.origins and shares_demand(each.spec):
            left -= each.share * chosen[each.spec.name]
    if left.min() < -_ROUNDING:
        raise InputError(
            f"the classes with 'origins' take {1 - left.min():.0%} of the trips from zone "
            f"{network.place(int(left.argmin()))}; lower their shares, or keep their zones apart"
        )
    left[left < _ROUNDING] = 0
    for part in slices:
        spec = stated[part.driver_class].spec
        if spec.origins or shares_demand(spec):
            factor = chosen[spec.name].astype(float) if spec.origins else left
            part.tables = [_scaled(table, factor) for table in part.tables]
    served = {
        stated[part.driver_class].spec.name
        for part in slices
        if any(t.pairs.size for t in part.tables)
    }
    if empty := specs.keys() - served:
        raise InputError(f"class '{min(empty)}' has no trips, since none starts in its origins")


def _origins(
    spec: ClassSpec, network: Network, zones: dict[str, int], area: Callable[[str], Area]
) -> Flags:
    """Mark the nodes of the zones that a class names, by id or as within=FILE."""
    chosen = np.zeros(len(network.nodes), dtype=bool)
    for entry in spec.origins or ():
        for name in [entry] if key(entry) in zones or "=" in entry else entry.split(","):
            subject, equals, file = (part.strip() for part in name.partition("="))
            if key(name) in zones:
                chosen[zones[key(name)]] = True
            elif equals and subject.lower() == "within":
                chosen |= area(file).zones()
            else:
                hint = suggestion(name, zones) or "; give zones, or within=FILE"
                raise InputError(
                    f"class '{spec.name}' has the origin '{name}', which is not a zone{hint}"
                )
    return chosen


def _scaled(table: Trips, by_origin: Floats) -> Trips:
    """Multiply the trips from each node by its factor, and drop the pairs that then have none."""
    factor = by_origin[table.pairs // by_origin.size]
    kept = factor > 0
    powers = {"trips": 1, "slope": -1}
    values = {r: x[kept] * factor[kept] ** powers.get(r, 0) for r, x in table.values.items()}
    return Trips(table.pairs[kept], values)
