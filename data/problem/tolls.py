"""What the city may charge: prices, the links that each applies to, and tolls that exist."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from secondbest.data.arrays import Floats, require_amounts
from secondbest.data.errors import InputError, suggestion

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Price:
    """One decision, which is charged on one link or several.

    Attributes:
        name: Its own among the prices.
        links: Their positions.
        factors: By link, what the price is multiplied by, such as a length. By default 1.
        lower: The least amount.
        upper: The highest. By default the scheme's.
        levels: The only amounts allowed. By default the scheme's.
        classes: The names of those that pay it. By default all.
        periods: The names of those in which it holds. By default all.
        once: Whether a trip pays it once, however many of the links it uses.
        max_per_trip: The most that one trip pays of it, over all its links.
        length_unit: What its factors are lengths in, if that is not the network's own unit.

    Examples:
        >>> sb.Price("by the mile", links=(0, 1), factors=(2.5, 4.0)).terms
        [(0, 2.5), (1, 4.0)]
    """

    name: str
    links: tuple[int, ...]
    factors: tuple[float, ...] | None = None
    lower: float = 0.0
    upper: float | None = None
    levels: tuple[float, ...] | None = None
    classes: tuple[str, ...] | None = field(default=None, metadata={"optional": True})
    periods: tuple[str, ...] | None = field(default=None, metadata={"optional": True})
    once: bool = field(default=False, metadata={"optional": True})
    max_per_trip: float | None = field(default=None, metadata={"optional": True})
    length_unit: str | None = field(default=None, metadata={"optional": True})

    def __post_init__(self) -> None:
        if self.max_per_trip is not None:
            require_amounts(self.max_per_trip, f"price '{self.name}': max_per_trip", positive=True)
        if self.once and (self.factors or self.max_per_trip):
            other = "per_length" if self.factors else "max_per_trip"
            raise InputError(f"price '{self.name}' is paid once, so it can have no {other}")

    @property
    def capped(self) -> bool:
        """Whether it is a charge by the trip, which does not simply add up over the links."""
        return self.once or self.max_per_trip is not None

    @property
    def terms(self) -> list[tuple[int, float]]:
        """Each link's position with its factor."""
        return list(zip(self.links, self.factors or (1.0,) * len(self.links), strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class TollScheme:
    """What the city may charge.

    Attributes:
        prices: The decisions.
        max_toll: The highest amount of a price that has none of its own.
        levels: Likewise, the only amounts allowed.
        max_tolled: At most so many prices are above zero.
        fixed: Existing tolls, by link position. They stay, and prices come on top of them.
        step: Prices are multiples of this. `lower` and `upper` are then the nearest multiples
            within the bounds.
        existing: Further existing tolls, which may hold for some classes or periods only. Each is
            a price that stays at its `lower`.

    Examples:
        >>> sb.TollScheme((sb.Price("bridge", (0,)),), max_toll=2.6, step=0.5).upper.tolist()
        [2.5]
    """

    prices: tuple[Price, ...] = ()
    max_toll: float | None = None
    levels: tuple[float, ...] | None = None
    max_tolled: int | None = None
    fixed: Mapping[int, float] = field(default_factory=dict)
    step: float | None = field(default=None, metadata={"optional": True})
    existing: tuple[Price, ...] | None = field(default=None, metadata={"optional": True})

    def __post_init__(self) -> None:
        object.__setattr__(self, "fixed", dict(self.fixed))
        require_amounts(list(self.fixed.values()), "a fixed toll")
        for toll in self.existing or ():
            require_amounts([toll.lower, *(toll.factors or ())], "an existing toll")
            if toll.capped:
                raise InputError("an existing toll is charged by the link, and not by the trip")
        require_amounts(self.max_toll or 0, "max_toll")
        if self.step is not None:
            require_amounts(self.step, "the toll step", positive=True)
            if any(self._levels(price) is not None for price in self.prices):
                raise InputError("give either a toll step or levels, not both")
        if len({price.name for price in self.prices}) < self.size:
            raise InputError("two prices have the same name, or a link is listed twice as tollable")
        require_amounts(self.lower, "the least toll", self._describe)
        if crossed := np.flatnonzero(~(self.lower <= self.upper)).tolist():
            fault = "no multiple of the step lies within its bounds" if self.step else None
            fault = fault or "its least toll is above its greatest"
            raise InputError(f"{self._describe(crossed[0])}: {fault}")
        stepped = [self._levels(price) is not None for price in self.prices]
        if any(stepped) and not all(stepped):
            raise InputError(
                f"{self._describe(stepped.index(False))} has no levels; give levels to all or none"
            )
        for p, levels in enumerate(self.choices):
            if not levels.size:
                raise InputError(f"{self._describe(p)}: no level lies within its bounds")
        if self.max_tolled is not None:
            if self.max_tolled < 1:
                raise InputError(f"max_tolled must be 1 or more, not {self.max_tolled}")
            if self.least.any():
                raise InputError("max_tolled needs every price to allow a toll of zero")

    def __repr__(self) -> str:
        return f"TollScheme({self.size} prices)"

    @property
    def size(self) -> int:
        """The number of prices."""
        return len(self.prices)

    @cached_property
    def lower(self) -> Floats:
        """Each price's lower bound, rounded up to any step."""
        bounds = np.array([price.lower for price in self.prices], dtype=float)
        return self.multiples(np.ceil(bounds / self.step - 1e-9)) if self.step else bounds

    @cached_property
    def upper(self) -> Floats:
        """Each price's upper bound, rounded down to any step."""
        default = np.inf if self.max_toll is None else self.max_toll
        bounds = np.array([default if p.upper is None else p.upper for p in self.prices], float)
        return self.multiples(np.floor(bounds / self.step + 1e-9)) if self.step else bounds

    @cached_property
    def choices(self) -> tuple[Floats, ...]:
        """Each price's levels within its bounds, ascending; empty if tolls are continuous."""
        choices = []
        for price, lower, upper in zip(self.prices, self.lower, self.upper, strict=True):
            if (given := self._levels(price)) is not None:
                require_amounts(given, "a toll level")
                levels = np.unique(np.array(given, dtype=float))
                choices.append(levels[(levels >= lower) & (levels <= upper)])
        return tuple(choices)

    @cached_property
    def least(self) -> Floats:
        """The lowest prices allowed."""
        return np.array([levels[0] for levels in self.choices]) if self.choices else self.lower

    @cached_property
    def most(self) -> Floats:
        """The highest prices allowed."""
        return np.array([levels[-1] for levels in self.choices]) if self.choices else self.upper

    @cached_property
    def capped(self) -> tuple[int, ...]:
        """The positions of the prices that are charged by the trip."""
        return tuple(p for p, price in enumerate(self.prices) if price.capped)

    @property
    def has_existing_tolls(self) -> bool:
        """Whether anybody pays a toll even at prices of zero."""
        return any(self.fixed.values()) or any(toll.lower for toll in self.existing or ())

    @property
    def selective(self) -> bool:
        """Whether `max_tolled` rules anything out."""
        return self.max_tolled is not None and self.max_tolled < self.size

    @property
    def coarse(self) -> bool:
        """Whether prices come in steps or levels."""
        return bool(self.step or self.choices)

    @cached_property
    def continuous(self) -> "TollScheme":
        """The same prices without levels or a step, each between its least and its most."""
        ranges = zip(self.prices, self.least.tolist(), self.most.tolist(), strict=True)
        prices = (replace(p, lower=low, upper=high, levels=None) for p, low, high in ranges)
        return replace(self, prices=tuple(prices), levels=None, step=None)

    @cached_property
    def without_step(self) -> "TollScheme":
        """The scheme in which a method searches, before its prices are rounded to the step."""
        return self.continuous if self.step else self

    def around(self, prices: Floats, strictly: bool = False) -> tuple[Floats, Floats]:
        """Return the levels or steps at or below and at or above, or `strictly` the next ones."""
        if self.step:
            counts, margin = prices / self.step, -1e-9 if strictly else 1e-9
            below, above = np.floor(counts + margin), np.ceil(counts - margin)
            below, above = (self.multiples(n).clip(self.lower, self.upper) for n in (below, above))
            return below, above
        below, above = np.empty((2, self.size))
        for p, (levels, price) in enumerate(zip(self.choices, prices, strict=True)):
            others = levels[levels != price] if strictly else levels
            below[p] = others[others <= price].max(initial=levels[0])
            above[p] = others[others >= price].min(initial=levels[-1])
        return below, above

    def vector(self, prices: Any) -> Floats:
        """Read prices from a sequence, a mapping or a Pyomo variable. One left out is least."""
        names = [price.name for price in self.prices]
        if hasattr(prices, "items"):
            named = {str(name): getattr(x, "value", x) for name, x in prices.items()}
            if unknown := sorted(named.keys() - set(names)):
                raise InputError(f"there is no price '{unknown[0]}'{suggestion(unknown[0], names)}")
            prices = [named.get(n, least) for n, least in zip(names, self.least, strict=True)]
        try:
            amounts = np.array(prices, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise InputError(f"prices are numbers, not {repr(prices)[:60]}") from None
        if prices is None or amounts.shape != (self.size,):
            raise InputError(f"give {self.size} prices, in their order or by name")
        # Solvers overstep a bound by their tolerance.
        amounts[(amounts < 0) & (amounts > -_ROUNDING * max(amounts.max(), 1))] = 0
        require_amounts(amounts, "the amount", self._describe)
        return amounts

    def nearest(self, prices: Floats) -> Floats:
        """Put onto its bound or level any price that only rounding keeps from it."""
        allowed = self.allowed(prices)
        return np.where(abs(allowed - prices) <= _ROUNDING * prices.max(), allowed, prices)

    def allowed(self, prices: Floats) -> Floats:
        """Return the nearest prices that the city may charge."""
        allowed = prices.clip(self.lower, self.upper)
        if self.step:
            allowed = self.multiples(np.round(allowed / self.step))
        for p, levels in enumerate(self.choices):
            allowed[p] = levels[abs(levels - prices[p]).argmin()]
        if self.selective:
            allowed[np.argsort(-prices, kind="stable")[self.max_tolled :]] = 0
        return allowed

    def objection(self, prices: Floats, bounds: tuple[Floats, Floats] | None = None) -> str | None:
        """Say why the city may not charge these prices. `bounds` replace the scheme's own."""
        lower, upper = bounds or (self.lower, self.upper)
        for p, amount in enumerate(prices.tolist()):
            stated = f"{self._describe(p)} is {amount:.9g}"
            if not lower[p] <= amount <= upper[p]:
                return f"{stated}, outside {lower[p]:g} to {upper[p]:g}"
            if self.choices and amount not in self.choices[p]:
                return f"{stated}, which is not one of its levels"
            if self.step and abs(amount / self.step - round(amount / self.step)) > _ROUNDING:
                return f"{stated}, which is not a multiple of {self.step:g}"
        if (tolled := np.count_nonzero(prices)) > (self.max_tolled or self.size):
            return f"{tolled} prices are above zero, and at most {self.max_tolled} may be"
        return None

    def matrix(self, links: int) -> sparse.csr_array:
        """Return the tolls on each link per unit of each price."""
        rows = np.array([a for price in self.prices for a in price.links], dtype=int)
        columns = np.repeat(np.arange(self.size), [len(price.links) for price in self.prices])
        factors = [factor for price in self.prices for _, factor in price.terms]
        require_amounts(factors, "a price's factor")
        return sparse.csr_array((factors, (rows, columns)), shape=(links, self.size), dtype=float)

    def multiples(self, counts: Floats) -> Floats:
        """Return so many steps, rounded so that three steps of 0.1 are 0.3."""
        step = self.step or 1.0
        return np.round(counts * step, 9 - int(np.floor(np.log10(step)))) + 0.0

    def _levels(self, price: Price) -> tuple[float, ...] | None:
        """Return a price's own levels, or else the scheme's."""
        return self.levels if price.levels is None else price.levels

    def _describe(self, price: int) -> str:
        """Name a price for a message."""
        return f"price '{self.prices[price].name}'"
