"""A toll-setting problem: everything that the models and methods need, and nothing on how."""

import hashlib
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from secondbest.data import limits, routability
from secondbest.data.arrays import Floats, freeze, one_each, require_amounts
from secondbest.data.costs import Cost
from secondbest.data.demand import Demand
from secondbest.data.errors import InputError
from secondbest.data.monotonicity import require_monotone
from secondbest.data.network import Network
from secondbest.data.policy import Policy
from secondbest.data.reading import Reading
from secondbest.data.tolls import TollScheme
from secondbest.data.uncertainty import Scenarios, Uncertainty

Measure = Literal["efficiency", "time"]


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A driver's cost is time + surcharge + toll / value_of_time.

    The city minimises Σ weight · flow · time over links, less the benefit of trips if demand is
    elastic. `count_tolls` adds toll payments to the time. Drivers accept routes within `band` of
    the cheapest. Under `uncertainty`, `measure` says which expectation is optimised. A `policy`
    adds constraints, or puts another objective in that one's place.
    """

    network: Network
    demand: Demand
    scheme: TollScheme = field(default_factory=TollScheme)
    value_of_time: float = 1.0
    weights: Floats = field(default_factory=lambda: np.array(1.0))
    count_tolls: bool = False
    band: Floats | None = None
    uncertainty: Uncertainty | None = None
    measure: Measure | None = None
    name: str = "problem"
    notes: tuple[str, ...] = ()
    reading: Reading = field(default_factory=Reading)
    policy: Policy = field(default_factory=Policy)

    def __post_init__(self) -> None:
        require_amounts(self.value_of_time, "value_of_time", positive=True)
        freeze(self, "weights", one_each(self.weights, self.network.size, "weights"))
        require_amounts(self.weights, "weight", self.network.describe)
        if self.band is not None:
            require_amounts(self.band, "band")
            freeze(self, "band", one_each(self.band, self.demand.size, "band"))
        self._check_combination()
        require_monotone(self.network)
        self._check_reachable()

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, {self.network}, {self.demand}, {self.scheme})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Problem":
        # Cloning a Pyomo model copies what it refers to, and a frozen problem needs no copy.
        return self

    @property
    def elastic(self) -> bool:
        return self.demand.curve is not None

    @cached_property
    def plain_objective(self) -> bool:
        """Whether the objective is the one that the system optimum minimises."""
        return not self.count_tolls and bool((self.weights == 1).all())

    @cached_property
    def typical_weight(self) -> float:
        """What an ordinary link's time counts for. The benefit of elastic trips counts once."""
        return 1.0 if self.elastic else float(np.median(self.weights) or self.weights.max() or 1)

    @cached_property
    def price_matrix(self) -> sparse.csr_array:
        return self.scheme.matrix(self.network.size)

    @cached_property
    def price_matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """What turns first and second derivatives by link toll into those by price."""
        by_price = sparse.csr_array(self.price_matrix.T)
        return by_price, by_price * by_price

    @cached_property
    def price_factors(self) -> Floats:
        """The highest toll that one unit of each price puts on a link, or 1 if it puts none."""
        highest = self.price_matrix.max(axis=0).toarray() if self.scheme.size else np.zeros(0)
        return np.where(highest > 0, highest, 1)

    @property
    def origin_flow_count(self) -> int:
        """Origins × links, by which the size of a Pyomo model is limited."""
        return len(self.demand.by_origin) * self.network.size

    @cached_property
    def fixed_tolls(self) -> Floats:
        tolls = np.zeros(self.network.size)
        tolls[list(self.scheme.fixed)] = list(self.scheme.fixed.values())
        tolls.flags.writeable = False
        return tolls

    @cached_property
    def at_mean_demand(self) -> "Problem":
        if self.uncertainty is None:
            return self
        demand = replace(self.demand, trips=self.uncertainty.mean(self.demand.trips))
        return replace(self, demand=demand, uncertainty=None, measure=None)

    def tolls_at(self, prices: Floats) -> Floats:
        """Every link's toll, in money."""
        return self.fixed_tolls + self.price_matrix @ prices

    def charge(self, tolls: Floats) -> Floats:
        """What drivers add to each link's time."""
        return self.network.surcharge + tolls / self.value_of_time

    def mean_cost(self, tolls: Floats, flow: Floats, trips: Floats) -> float:
        """Of one trip, in time with tolls."""
        return float((self.network.times(flow) + self.charge(tolls)) @ flow / (trips.sum() or 1))

    def benefit(self, trips: Floats) -> float:
        return 0.0 if self.demand.curve is None else float(self.demand.curve.benefit(trips).sum())

    def objective(self, tolls: Floats, flow: Floats, trips: Floats) -> float:
        cost = self.network.times(flow) + self.count_tolls * tolls / self.value_of_time
        return float(self.weights @ (cost * flow)) - self.benefit(trips)

    def objective_slope(self, tolls: Floats, flow: Floats) -> Floats:
        """The objective's derivative in each link's flow."""
        cost = self.network.times(flow) + self.count_tolls * tolls / self.value_of_time
        return self.weights * cost + self.network.externality(flow, self.weights)

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 of the problem's content, whatever its name or the files it came from."""
        digest = hashlib.sha256()
        for item in fields(self):
            if item.name not in ("name", "notes", "reading", "policy"):
                _feed(digest, getattr(self, item.name))
        if self.policy.stated:
            _feed(digest, self.policy)
        return digest.hexdigest()

    def _check_combination(self) -> None:
        if self.band is not None and self.elastic:
            raise InputError("a band needs fixed demand; drop the band or the demand curve")
        self.policy.free_speeds(self.network)
        if self.measure == "efficiency" and self.policy.objective != "time":
            raise InputError(
                f"efficiency measures time, not {self.policy.objective}; drop 'measure'"
            )
        if self.uncertainty is None:
            if self.measure is not None:
                raise InputError("'measure' applies to uncertain demand only; drop it")
        elif self.elastic or self.band is not None:
            raise InputError(
                "uncertain demand combines with neither elastic demand nor a band; drop one of them"
            )
        elif self.measure != "time" and not self.plain_objective:
            raise InputError(
                "relative efficiency is defined on plain travel time; "
                "with weights or count_tolls, set measure to 'time'"
            )
        elif isinstance(self.uncertainty, Scenarios):
            one_each(self.uncertainty.trips[0], self.demand.size, "each scenario")

    def _check_reachable(self) -> None:
        network, demand = self.network, self.demand
        nodes = len(network.nodes)
        if not np.isin([demand.origin, demand.destination], np.arange(nodes)).all():
            raise InputError("OD pairs must hold positions in the network's list of nodes")
        limits.require_within(
            len(demand.by_origin) * nodes, limits.TREE_NODES, "origins × nodes", "merge small zones"
        )
        if (lost := routability.unroutable(network, demand.origin, demand.destination)).any():
            finding = routability.explained(network, demand, lost)
            raise InputError(f"{self.name}: {finding}; --drop-unroutable leaves them out")


def _feed(digest: "hashlib._Hash", value: Any) -> None:
    if sparse.issparse(value):
        value = (value.indptr, value.indices, value.data)
    elif is_dataclass(value):
        # A field that format 1 lacked counts only if it is set, so that saved results still match.
        later = [item.name for item in fields(value) if item.metadata.get("optional")]
        parts = {item.name: getattr(value, item.name) for item in fields(value)}
        kept = (part for name, part in parts.items() if name not in later or part is not None)
        value = (type(value).__name__, *kept)
    elif isinstance(value, Cost):
        value = (type(value).__name__, *vars(value).values())
    if isinstance(value, np.ndarray):
        digest.update(value.astype("<f8").tobytes())
    elif isinstance(value, tuple):
        for item in value:
            _feed(digest, item)
    else:
        digest.update(repr(value).encode())
    digest.update(b"|")
