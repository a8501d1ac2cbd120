"""Capacity as a decision, which makes the toll problem one of network design too.

Each expansion is reduced to one more price, on a hidden link that nobody may use. The "toll" of
that link is then the capacity that is added. So one vector of tolls still holds all that was
decided, and every search treats both kinds of decision alike. Only the link times and the objective
read the hidden tolls, through `CapacityDecisions`.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from secondbest.data.arrays import Flags, Floats
from secondbest.data.instance.periods import PeriodIndex
from secondbest.data.instance.reductions import HiddenLoops, Parts
from secondbest.data.problem import Problem
from secondbest.data.problem.costs import PowerCost, VolumeDelay
from secondbest.data.problem.expansions import Expansion
from secondbest.data.problem.network import Network
from secondbest.data.problem.tolls import Price, TollScheme

# A complex step of this size gives a derivative to full precision.
_STEP = 1e-30
# A cost with a power under 1 has no slope at zero, so that is taken at this share of a capacity.
_NEXT_TO_NONE = 1e-9


def price_name(expansion: str) -> str:
    """Name the price that stands for an expansion, as a model names its variable."""
    return f"added_capacity[{expansion}]"


class ExpansionLinks(HiddenLoops):
    """Adds a closed loop and a price for each expansion. Those prices come after the tolls'.

    A scheme is continuous, or stepped, or has levels, as a whole. So where the decisions differ in
    that, the reduced scheme is continuous, and `grids` holds what it leaves out.
    """

    def __init__(self, source: Problem) -> None:
        expansions, tolls = source.expansions or (), source.scheme
        super().__init__(source, len(expansions), "expansion", closed=True)
        prices = [
            Price(price_name(each.name), (link,), upper=each.max_added, levels=each.levels)
            for link, each in enumerate(expansions, source.network.size)
        ]
        of_expansions = [TollScheme((price,)) for price in prices]
        self.grids = [tolls, *of_expansions] if tolls.size else of_expansions
        if not any(grid.coarse for grid in self.grids) or all(grid.choices for grid in self.grids):
            parts, self.grids = self.grids, []
        else:
            parts = [grid.continuous for grid in self.grids]
        joined = tuple(price for part in parts for price in _with_own_limits(part))
        self._scheme = TollScheme(joined, fixed=tolls.fixed, existing=tolls.existing)

    def apply(self) -> Parts:
        """Return the parts of the problem with its further links and prices."""
        return super().apply() | {"scheme": self._scheme}

    def invert(self, parts: Parts) -> Parts:
        """Return the parts without them."""
        scheme, tolls = parts["scheme"], self.source.scheme
        if scheme is not self._scheme:
            added = {price.name for price in self._scheme.prices[tolls.size :]}
            tolls = replace(scheme, prices=tuple(p for p in scheme.prices if p.name not in added))
        return super().invert(parts) | {"scheme": tolls}


def _with_own_limits(scheme: TollScheme) -> list[Price]:
    """List a scheme's prices, each with the bound and the levels that the scheme gives it."""
    levels: list[Any] = [tuple(each.tolist()) for each in scheme.choices] or [None] * scheme.size
    limits = zip(scheme.prices, scheme.upper.tolist(), levels, strict=True)
    return [replace(price, upper=upper, levels=allowed) for price, upper, allowed in limits]


class CapacityDecisions:
    """How the amounts y that are added enter the links' times, and what they cost.

    A problem without expansions has one too, which changes nothing.

    Attributes:
        names: Those of the expansions.
        positions: Where a vector of tolls holds each y.
        matrix: The capacity that each link gains per unit of each y. A period's copy of a link
            gains in proportion to its own capacity.
        typical: By expansion, an amount that makes a marked difference.
    """

    def __init__(
        self,
        expansions: tuple[Expansion, ...],
        network: Network,
        stated: Network,
        index: PeriodIndex,
    ) -> None:
        self.names, self._network, self.size = (
            [e.name for e in expansions],
            network,
            len(expansions),
        )
        self._loops = index.position[:, stated.size - self.size :]
        self.positions = self._loops[0]
        self._cost = np.array([each.cost for each in expansions], dtype=float)
        self._power = np.array([each.cost_power for each in expansions], dtype=float)
        self._last: tuple[bytes, Network] = b"", network
        if not expansions:
            return
        assert isinstance(network.cost, PowerCost) and isinstance(stated.cost, PowerCost)
        copies = [index.copies(each.links) for each in expansions]
        rows = np.concatenate(copies)
        columns = np.repeat(np.arange(self.size), list(map(len, copies)))
        factors = network.cost.capacity[rows] / stated.cost.capacity[index.link[rows]]
        self.matrix = sparse.csr_array((factors, (rows, columns)), (network.size, self.size))
        present = np.array([stated.cost.capacity[list(each.links)].mean() for each in expansions])
        most = np.array([max(each.levels or [each.max_added or 0]) for each in expansions])
        self.typical = np.where(most > 0, np.minimum(most, 2 * present), present)

    def among(self, scheme: TollScheme) -> Flags:
        """Mark the prices of the reduced scheme that stand for expansions."""
        return np.arange(scheme.size) >= scheme.size - self.size

    def added(self, tolls: Floats) -> Floats:
        """Read y from tolls by class and link."""
        return tolls[self.positions]

    def tolls_with(self, tolls: Floats, added: Floats | float) -> Floats:
        """Return a copy of the tolls that holds these amounts."""
        rows = tolls.reshape(-1, self._network.size).copy()
        rows[:, self._loops] = added
        return rows.ravel()

    def network_at(self, tolls: Floats) -> Network:
        """Return the network with the capacity that these tolls add."""
        if not self.size or not (added := self.added(tolls)).any():
            return self._network
        if (last := self._last)[0] != added.tobytes():
            self._last = last = added.tobytes(), widened(self._network, self.matrix @ added)
        return last[1]

    def costs(self, added: Any) -> Any:
        """Return each expansion's cost in money, for an array of numbers or of Pyomo variables."""
        return self._cost * added**self._power

    def investment(self, tolls: Floats) -> float:
        """Return the cost of all that these tolls add."""
        return float(self.costs(self.added(tolls)).sum()) if self.size else 0.0

    def marginal_costs(self, tolls: Floats) -> Floats:
        """Return the derivative of the investment in each y."""
        added = np.maximum(self.added(tolls), _NEXT_TO_NONE * self.typical)
        return self._cost * self._power * added ** (self._power - 1)

    def time_slopes(self, tolls: Floats, flow: Floats) -> Floats:
        """Return the derivative of each link's time in its capacity."""
        return np.imag(self._probe(tolls).cost.time(flow)) / _STEP

    def area_slopes(self, tolls: Floats, flow: Floats) -> Floats:
        """Return the same for the integral of the time, from no flow to this one."""
        return np.imag(self._probe(tolls).cost.integral(flow)) / _STEP

    def through_times(self, tolls: Floats, flow: Floats, by_time: Floats) -> Floats:
        """Turn a function's derivatives in the links' times into those in each y."""
        return self.matrix.T @ (by_time * self.time_slopes(tolls, flow))

    def curvature(self, tolls: Floats, flow: Floats, weight: Floats, per_money: float) -> Floats:
        """Estimate the second derivative in each y of the weighted time and the investment."""
        slopes = [
            self.through_times(at, flow, weight * flow) + per_money * self.marginal_costs(at)
            for at in (tolls, self.tolls_with(tolls, self.added(tolls) + self.typical / 100))
        ]
        return abs(slopes[1] - slopes[0]) / (self.typical / 100)

    def _probe(self, tolls: Floats) -> Network:
        """Return the network at these tolls, with an imaginary step on every capacity."""
        return widened(self._network, self.matrix @ self.added(tolls) + 1j * _STEP)


def widened(network: Network, gained: Any) -> Network:
    """Add capacity to each link: real or complex numbers, or Pyomo expressions.

    The copies skip all checks, which only real numbers would pass.
    """
    cost = network.cost
    assert isinstance(cost, PowerCost)
    wider, other = copy.copy(cost), copy.copy(network)
    vars(wider)["capacity"] = cost.capacity + gained
    if isinstance(cost, VolumeDelay):
        vars(wider)["akcelik_term"] = cost.akcelik_term * cost.capacity / wider.capacity
    vars(other)["cost"] = wider
    vars(other).pop("free_times", None)
    return other
