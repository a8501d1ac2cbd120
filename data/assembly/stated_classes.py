"""From the classes that a study or its files state to those of a problem."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import scipy

from secondbest.data import limits
from secondbest.data.arrays import Floats
from secondbest.data.assembly.closures import Closures
from secondbest.data.assembly.trip_tables import SHARE_TOLERANCE, has_own_table
from secondbest.data.errors import InputError, shortlist, warn
from secondbest.data.problem import unit_names
from secondbest.data.problem.classes import DriverClass
from secondbest.data.problem.network import Network
from secondbest.data.problem.response import Response
from secondbest.data.readers import mode_types
from secondbest.data.readers.modes import is_same_use
from secondbest.data.readers.roads import Roads
from secondbest.data.readers.uses import is_heavy
from secondbest.data.schema.drivers import ClassSpec, ResponseSpec, ValuesOfTime
from secondbest.data.schema.study import Study

_OTHERS = "others"


class Stated(NamedTuple):
    """One class of the problem. Several that are cut from a distribution have the same `spec`."""

    spec: ClassSpec
    name: str
    share: float
    value_of_time: float | None


def uses_in(study: Study) -> list[str]:
    """List the use, such as "truck", that each class goes by in a link table."""
    return list(map(use_of, study.classes))


def use_of(spec: ClassSpec) -> str:
    """Return the word by which a link table knows a class."""
    return spec.use or spec.name


def stated_classes(study: Study, roads: Roads) -> list[Stated]:
    """List the classes, with each distribution of values of time cut into several."""
    specs, usual = study.classes, study.drivers.value_of_time
    if modes := roads.companions.mode_types:
        specs = mode_types.as_classes(modes, unit_names.MINUTES[roads.time_unit][0], roads.notes)
    if not specs and isinstance(usual, ValuesOfTime):
        specs = [ClassSpec(name="drivers")]
    by_origin = [bool(spec.origins) for spec in specs if shares_demand(spec)]
    if by_origin and all(by_origin):
        specs = [*specs, ClassSpec(name=_OTHERS)]
        roads.notes.append(
            f"The trips that start outside every class's origins form the class '{_OTHERS}'."
        )
    limits.require_within(len(specs), limits.CLASSES, "classes", "use fewer")
    _warn_of_unmatched(study.classes, roads)
    classes = []
    for spec, share in zip(specs, _shares(specs), strict=True):
        if isinstance(spread := spec.value_of_time or usual, ValuesOfTime):
            cut = enumerate(_mid_quantiles(spread).tolist(), 1)
            classes += [Stated(spec, f"{spec.name} {n}", share / spread.classes, x) for n, x in cut]
        else:
            classes.append(Stated(spec, spec.name, share, spread if spec.value_of_time else None))
        limits.require_within(len(classes), limits.CLASSES, "classes", "use fewer")
    return classes


def driver_class(
    stated: Stated,
    roads: Roads,
    network: Network,
    weights: dict[str, float | None],
    in_its_file: dict[str, float],
    select: Callable[[Any], list[int]],
    closures: Closures,
) -> DriverClass:
    """Make one class. `weights` are the network's, which the class's own file may replace."""
    spec, value, factor = stated.spec, stated.value_of_time, stated.spec.toll_factor
    if (per_toll := in_its_file.get("toll_weight")) is not None:
        if value is None:
            value, factor = (
                1 / per_toll if per_toll else None,
                factor if per_toll else factor or 0.0,
            )
        elif not np.isclose(value * per_toll, 1, 1e-3):
            warn(
                f"class '{spec.name}' has a value_of_time, so its file's <TOLL FACTOR> is not used"
            )
    use, surcharge = use_of(spec), None
    own_tolls = np.nan_to_num(roads.table.amounts(f"toll of {use}"))
    if own_tolls.any() or "distance_weight" in in_its_file:
        distance = in_its_file.get("distance_weight", weights["distance_weight"] or 0.0)
        surcharge = roads.surcharge(weights["toll_weight"], distance) + own_tolls / (value or 1)
        surcharge = np.append(surcharge, np.zeros(network.connectors))
    if own_tolls.any():
        roads.notes.append(
            "The link file's tolls by mode type affect drivers' routes, but are not counted as "
            "revenue."
        )
    banned = {*closures.of(spec.name, None), *(select(spec.banned) if spec.banned else ())}
    group = None if stated.name == spec.name else spec.name
    factor = 1.0 if factor is None else factor
    response = None if spec.response is None else response_of(spec.response)
    bans, by_period = tuple(sorted(banned)), closures.by_period(spec.name) or None
    pce = _pce(spec, roads)
    return DriverClass(stated.name, value, pce, factor, bans, surcharge, group, response, by_period)


def _pce(spec: ClassSpec, roads: Roads) -> float:
    """Return the size of a class's vehicles: as the study says, or else as the files do."""
    use, sizes = use_of(spec), roads.companions.pce
    alike = [size for word, size in sizes.items() if len(word) > 1 and is_same_use(word, use)]
    size = sizes.get(use, alike[0] if alike else 1.0)
    if "pce" in spec.model_fields_set or size == 1:
        return spec.pce
    roads.notes.append(
        f"A vehicle of class '{spec.name}' counts as {size:g} cars, as the files say."
    )
    return size


def _warn_of_unmatched(specs: Sequence[ClassSpec], roads: Roads) -> None:
    """Warn of the classes whose use no link names, where that may matter."""
    access = roads.access
    if not access.named:
        for spec in (spec for spec in specs if spec.use and not roads.companions.pce):
            warn(f"class '{spec.name}' has a 'use', but no link has allowed_uses")
        return
    unmatched = [
        use_of(spec)
        for spec in specs
        if use_of(spec) in access.unmatched
        and (access.matters or (not access.is_open and (spec.use or is_heavy(spec.name))))
    ]
    if unmatched:
        cure = ", or see 'codes'" if roads.modes else ', or for cars to "auto"'
        warn(
            f"{roads.table.source}: no link names the use {shortlist(map(repr, unmatched))}, so "
            f"that class goes where cars may; set 'use' to one of {shortlist(access.named)}{cure}"
        )


def response_of(spec: ResponseSpec) -> Response:
    """Make a response. A car share that names a column is read with the trips."""
    if isinstance(spec.car_share, str) and not spec.mode_sensitivity:
        raise InputError("car_share needs a mode_sensitivity")
    car_share = 0.0 if isinstance(spec.car_share, str) else spec.car_share
    return Response(spec.elasticity, spec.mode_sensitivity, car_share, spec.period_sensitivity)


def shares_demand(spec: ClassSpec) -> bool:
    """Say whether a class takes a part of the trips of [demand], and has none of its own."""
    return not has_own_table(spec) and "scale" not in spec.model_fields_set


def _shares(specs: Sequence[ClassSpec]) -> list[float]:
    """Return each class's share. Those without a table or origins of their own divide [demand]."""
    dividing = [shares_demand(spec) and not spec.origins for spec in specs]
    sharing = list(compress(specs, dividing))
    if len(sharing) > 1 and (lacking := [spec.name for spec in sharing if spec.share is None]):
        raise InputError(
            f"class '{lacking[0]}' needs a 'share' of the trips, or a table of its own"
        )
    total = sum(spec.share or 1.0 for spec in sharing)
    if sharing and abs(total - 1) > SHARE_TOLERANCE:
        raise InputError(
            f"the classes' shares add up to {total:g}, not 1; to change the number of trips, set "
            "'scale' under [demand]"
        )
    divisors = [total if shares else 1.0 for shares in dividing]
    return [(spec.share or 1.0) / by for spec, by in zip(specs, divisors, strict=True)]


def _mid_quantiles(spec: ValuesOfTime) -> Floats:
    """Cut a distribution of values of time into equal parts, and return each one's median."""
    limits.require_within(spec.classes, limits.CLASSES, "classes", "use fewer")
    middles = (np.arange(spec.classes) + 0.5) / spec.classes
    keys = {"uniform": ("low", "high"), "lognormal": ("mean", "deviation")}[spec.distribution]
    if spec.model_fields_set - {"distribution", "classes"} != set(keys):
        raise InputError(f"a {spec.distribution} value of time takes '{keys[0]}' and '{keys[1]}'")
    first, second = (getattr(spec, key) for key in keys)
    if spec.distribution == "lognormal":
        variance = np.log1p((second / first) ** 2)
        return first * np.exp(np.sqrt(variance) * scipy.special.ndtri(middles) - variance / 2)
    if first > second:
        raise InputError(f"the value of time's low, {first:g}, is above its high, {second:g}")
    return first + (second - first) * middles
