"""Trips between origins and destinations, fixed or falling with their cost."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from secondbest.data import limits
from secondbest.data.arrays import ALL, Floats, Index, Ints, freeze, one_each, require_amounts
from secondbest.data.errors import InputError

Log = Callable[[Any], Any]
# A curve needs some trips, so a scenario without any has this share of them.
_LEAST_FACTOR = 1e-15


class DemandCurve(ABC):
    """Inverse demand per OD pair. Its formulas serve NumPy, and Pyomo given Pyomo's `log`."""

    # The least share of `trips(0)` at which `willingness` is defined.
    least_share = 0.0

    @abstractmethod
    def willingness(self, trips: Any, pair: Index = ALL, log: Log = np.log) -> Any:
        """Return what the last of so many trips is worth, in units of time."""

    @abstractmethod
    def benefit(self, trips: Any, pair: Index = ALL, log: Log = np.log) -> Any:
        """Integrate `willingness` from zero."""

    @abstractmethod
    def tangent(self, cost: Floats | float) -> tuple[Floats, Floats]:
        """Return (level, response) such that trips = level − response · cost, near `cost`."""

    def trips(self, cost: Floats | float) -> Floats:
        """Return the trips that are made at this cost."""
        level, response = self.tangent(cost)
        return np.maximum(level - response * cost, 0)

    @abstractmethod
    def scaled(self, factor: Floats) -> Self:
        """Return the curve with `factor` times as many trips at any cost."""

    @property
    def choke_cost(self) -> Floats | float:
        """By pair, the cost from which on nobody travels."""
        return np.inf

    def of_pairs(self, pairs: Ints) -> Self:
        """Return the curve for these pairs alone."""
        curve: Any = self
        return replace(curve, **{f.name: getattr(self, f.name)[pairs] for f in fields(curve)})

    def _freeze_positive(self, *names: str) -> None:
        """Check that these parameters are above zero, and store them read-only."""
        size = np.size(getattr(self, names[0]))
        for name in names:
            freeze(self, name, one_each(getattr(self, name), size, name))
            require_amounts(getattr(self, name), name, lambda k: f"pair {k + 1}", positive=True)


@dataclass(frozen=True, eq=False)
class LinearDemand(DemandCurve):
    """Elastic demand in which the last trip is worth intercept − slope · trips.

    Attributes:
        intercept: By OD pair, the cost at which nobody travels, in time.
        slope: By how much the cost must fall for one more trip.

    Examples:
        >>> sb.LinearDemand(intercept=[9], slope=[0.5]).trips(5.0).tolist()
        [8.0]
    """

    intercept: Floats
    slope: Floats

    def __post_init__(self) -> None:
        self._freeze_positive("intercept", "slope")

    @classmethod
    def through(
        cls, trips: Floats, free_cost: Floats, congested_cost: Floats, seed: int
    ) -> "LinearDemand":
        """Make a fixed trip table elastic, by the recipe of Lawphongpanich and Hearn.

        The line passes through (u · trips, free_cost) and (trips, congested_cost), with u uniform
        on [2, 3]. A pair without delay would get a flat line, so delay has a floor.
        """
        factor = np.random.default_rng(seed).uniform(2, 3, trips.size)
        delay = np.maximum(congested_cost - free_cost, 1e-3 * congested_cost.mean())
        slope = delay / ((factor - 1) * trips)
        return cls(congested_cost + slope * trips, slope)

    def willingness(self, trips: Any, pair: Index = ALL, log: Log = np.log) -> Any:
        return self.intercept[pair] - self.slope[pair] * trips

    def benefit(self, trips: Any, pair: Index = ALL, log: Log = np.log) -> Any:
        return self.intercept[pair] * trips - self.slope[pair] / 2 * trips**2

    def tangent(self, cost: Floats | float) -> tuple[Floats, Floats]:
        return self.intercept / self.slope, 1 / self.slope

    def scaled(self, factor: Floats) -> Self:
        return replace(self, slope=self.slope / np.maximum(factor, _LEAST_FACTOR))

    @property
    def choke_cost(self) -> Floats:
        return self.intercept


@dataclass(frozen=True, eq=False)
class ExponentialDemand(DemandCurve):
    """Elastic demand with trips = ceiling · exp(−decay · cost).

    Attributes:
        ceiling: By OD pair, the trips at no cost.
        decay: The share of them that is lost for each unit of time.

    Examples:
        >>> sb.ExponentialDemand(ceiling=[100], decay=[0.1]).trips(10.0).round(1).tolist()
        [36.8]
    """

    ceiling: Floats
    decay: Floats

    least_share = 1e-12

    def __post_init__(self) -> None:
        self._freeze_positive("ceiling", "decay")

    def willingness(self, trips: Any, pair: Index = ALL, log: Log = np.log) -> Any:
        # The tiny term keeps the logarithm finite where trips underflow to zero.
        return -log(trips / self.ceiling[pair] + 1e-300) / self.decay[pair]

    def benefit(self, trips: Any, pair: Index = ALL, log: Log = np.log) -> Any:
        return trips * (self.willingness(trips, pair, log) + 1 / self.decay[pair])

    def tangent(self, cost: Floats | float) -> tuple[Floats, Floats]:
        trips = self.ceiling * np.exp(-self.decay * cost)
        return trips * (1 + self.decay * cost), self.decay * trips

    def scaled(self, factor: Floats) -> Self:
        return replace(self, ceiling=self.ceiling * np.maximum(factor, _LEAST_FACTOR))


class Group(NamedTuple):
    """The pairs of one class from one origin, in one period."""

    driver_class: int
    origin: int
    pairs: range


@dataclass(frozen=True, eq=False, repr=False)
class Demand:
    """The trips of each OD pair. Pairs are sorted by class, then period, and then origin.

    Attributes:
        origin: By pair, a position in the network's nodes.
        destination: Likewise.
        trips: With a `curve`, those made at zero cost, which are the most that there can be.
        curve: A `LinearDemand` or an `ExponentialDemand`, if trips fall with their cost.
        driver_class: By pair, a position in the problem's classes, if it has any.
        period: Likewise, in its periods.
        car_share: By pair, in place of that of its `Response`, or NaN to keep that.

    Examples:
        >>> sb.Demand(origin=[0], destination=[1], trips=[7])
        Demand(1 pairs, 7 trips)
    """

    origin: Ints
    destination: Ints
    trips: Floats
    curve: DemandCurve | None = None
    driver_class: Ints | None = field(default=None, metadata={"optional": True})
    period: Ints | None = field(default=None, metadata={"optional": True})
    car_share: Floats | None = field(default=None, metadata={"optional": True})

    def __post_init__(self) -> None:
        size = np.size(self.origin)
        limits.require_within(size, limits.PAIRS, "OD pairs", "merge small zones")
        freeze(self, "origin", self.origin, np.int32)
        freeze(self, "destination", one_each(self.destination, size, "destination"), np.int32)
        trips = self.trips if self.curve is None else self.curve.trips(0.0)
        freeze(self, "trips", one_each(trips, size, "trips"))
        require_amounts(self.trips, "trips", lambda k: f"pair {k + 1}")
        if not self.trips.any():
            raise InputError("there is no demand to assign: no trip leads from one zone to another")
        for name in ("driver_class", "period"):
            if (index := getattr(self, name)) is not None:
                freeze(self, name, one_each(index, size, name), np.int32)
        if self.car_share is not None:
            freeze(self, "car_share", one_each(self.car_share, size, "car_share"))
            if ((self.car_share < 0) | (self.car_share > 1)).any():
                raise InputError("car_share must be between 0 and 1 for every OD pair")
        if (np.diff(self._keys()) < 0).any() or (self.origin == self.destination).any():
            raise InputError("OD pairs must be sorted by origin, and join two different nodes")

    def __repr__(self) -> str:
        return f"Demand({self.size} pairs, {self.trips.sum():g} trips)"

    @property
    def size(self) -> int:
        """The number of OD pairs, counted once for each class and period."""
        return self.origin.size

    @cached_property
    def classes(self) -> Ints:
        """`driver_class`, or zeros if there is only one."""
        return np.zeros(self.size, np.int32) if self.driver_class is None else self.driver_class

    @cached_property
    def groups(self) -> list[Group]:
        """The pairs, grouped by class, period and origin."""
        first = np.flatnonzero(np.diff(self._keys(), prepend=-1)).tolist()
        spans = zip(first, [*first[1:], self.size], strict=True)
        return [Group(int(self.classes[a]), int(self.origin[a]), range(a, b)) for a, b in spans]

    @cached_property
    def by_origin(self) -> dict[int, range]:
        """Each origin's pairs."""
        if len(pairs := {group.origin: group.pairs for group in self.groups}) < len(self.groups):
            raise InputError("with classes or periods an origin has several groups; see `groups`")
        return pairs

    def of_pairs(self, pairs: Ints) -> "Demand":
        """Return the demand of these pairs alone."""
        arrays = {
            item.name: getattr(self, item.name) for item in fields(self) if item.name != "curve"
        }
        parts = {name: array[pairs] for name, array in arrays.items() if array is not None}
        return Demand(**parts, curve=self.curve and self.curve.of_pairs(pairs))

    def with_trips(self, trips: Floats) -> "Demand":
        """Return the demand with these trips. Any curve is scaled to make them at zero cost."""
        return replace(
            self, trips=trips, curve=self.curve and self.curve.scaled(trips / self.trips)
        )

    def _keys(self) -> Ints:
        """Number the groups, rising in the order in which pairs are to be sorted."""
        keys = self.classes.astype(np.int64)
        if self.period is not None:
            keys = keys * (int(self.period.max()) + 1) + self.period
        return keys * 2**32 + self.origin
