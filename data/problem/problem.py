"""A toll-setting problem as the user states it: all that defines it, and nothing on solving it."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from secondbest.data import capabilities
from secondbest.data.arrays import Floats, freeze, one_each, require_amounts
from secondbest.data.capabilities import Detail, Feature, Trait
from secondbest.data.deprecated import keeps_released_names
from secondbest.data.errors import InputError
from secondbest.data.problem import consistency
from secondbest.data.problem.appraisal import Appraisal
from secondbest.data.problem.classes import DriverClass
from secondbest.data.problem.costs import PowerCost, is_standard
from secondbest.data.problem.demand import Demand
from secondbest.data.problem.expansions import Expansion, require_widenable
from secondbest.data.problem.fingerprints import digest_of
from secondbest.data.problem.logit import Logit
from secondbest.data.problem.monotonicity import require_monotone
from secondbest.data.problem.network import Network
from secondbest.data.problem.periods import Period
from secondbest.data.problem.policy import Policy
from secondbest.data.problem.reading import Reading
from secondbest.data.problem.response import Response
from secondbest.data.problem.tolls import TollScheme
from secondbest.data.problem.uncertainty import Scenarios, Uncertainty
from secondbest.data.problem.units import Units

Measure = Literal["efficiency", "time"]


@keeps_released_names
@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A toll-setting problem. It is frozen; `load` and `dataclasses.replace` give changed copies.

    A driver's cost is time + surcharge + toll / `value_of_time`. The city minimises Σ weight · flow
    · time over the links, less the benefit of trips if demand is elastic.

    Attributes:
        network: The roads.
        demand: The trips.
        scheme: What the city may charge.
        value_of_time: Money per unit of time.
        weights: By link, what its time counts for.
        count_tolls: Whether toll payments are added to the time.
        band: By OD pair, how much dearer than the cheapest a route may be, and still be taken.
        uncertainty: `Scenarios` or `Factors`, if the trips are not known.
        measure: Which expectation is then optimised: "efficiency" or "time". By default the
            first, unless the trips depend on their cost or efficiency is not defined.
        name: For results.
        notes: What was assumed in reading.
        reading: The tables that it was read from.
        policy: Constraints, or another objective.
        classes: Of drivers.
        periods: Of the day.
        calendar: Deprecated. Leave it out.
        units: The `time`, `money` and `per` of reports. `load` sets them.
        response: How the trips respond to a change in their cost.
        logit: How drivers spread over routes, if they do not all take a cheapest one.
        expansions: The capacity that the city may add.
        cvar: With uncertain demand, 0.8 minimises the mean of the worst 20% of outcomes.
        appraisal: The study's [appraisal], which changes no answer. `load` sets it.

    Examples:
        >>> cost = sb.PowerCost.affine(free=[0, 2], slope=[1, 1])
        >>> roads = sb.Network(("A", "B"), ("bridge", "ford"), [0, 0], [1, 1], cost)
        >>> problem = sb.Problem(roads, sb.Demand([0], [1], [7]))
        >>> round(sb.solve(problem, tollable="bridge").tolls["bridge"], 3)
        1.0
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
    classes: tuple[DriverClass, ...] | None = None
    periods: tuple[Period, ...] | None = None
    calendar: Any = None
    units: Units = field(default_factory=Units)
    response: Response | None = None
    logit: Logit | None = None
    expansions: tuple[Expansion, ...] | None = None
    cvar: float | None = None
    appraisal: Appraisal | None = None

    def __post_init__(self) -> None:
        require_amounts(self.value_of_time, "value_of_time", positive=True)
        freeze(self, "weights", one_each(self.weights, self.network.size, "weights"))
        require_amounts(self.weights, "weight", self.network.describe)
        if self.band is not None:
            require_amounts(self.band, "band")
            freeze(self, "band", one_each(self.band, self.demand.size, "band"))
        self._check_groups()
        self._check_combinations()
        require_monotone(self.network)
        self._check_routes()

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, {self.network}, {self.demand}, {self.scheme})"

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # Cloning a Pyomo model copies what it refers to, and a frozen problem needs no copy.
        return self

    @property
    def elastic(self) -> bool:
        """Whether each OD pair has a demand curve, along which its trips fall with cost."""
        return self.demand.curve is not None

    @cached_property
    def responses(self) -> tuple[Response | None, ...]:
        """How each class responds to cost. A problem without classes has one."""
        by_class = [user_class.response for user_class in self.classes or ()] or [None]
        return tuple(self.response if response is None else response for response in by_class)

    @property
    def responds(self) -> bool:
        """Whether any trips respond to a change in cost, by a `Response`."""
        return any(self.responses)

    @property
    def variable_demand(self) -> bool:
        """Whether trips depend on cost at all: by demand curves, or by a response."""
        return self.elastic or self.responds

    @property
    def by_efficiency(self) -> bool:
        """Whether uncertain demand is measured by relative efficiency, as it is where it can be."""
        defined = capabilities.allows("relative efficiency", self.features)
        usual = "efficiency" if defined and not self.variable_demand else "time"
        return self.uncertainty is not None and (self.measure or usual) == "efficiency"

    @cached_property
    def features(self) -> tuple[Trait, ...]:
        """What sets this problem apart from the plain one, by which methods are chosen."""
        interacting, cost = self.network.interactions is not None, self.network.cost
        present: dict[Trait, bool] = {
            Feature.CLASSES: self.classes is not None,
            Feature.PERIODS: self.demand.period is not None,
            Feature.LEVELS: bool(self.scheme.choices),
            Feature.UNCERTAIN_DEMAND: self.uncertainty is not None,
            Feature.BAND: self.band is not None,
            Feature.MAX_TOLLED: self.scheme.selective,
            Feature.ELASTIC_DEMAND: self.elastic,
            Feature.GENERAL_COSTS: interacting or not isinstance(cost, PowerCost),
            Feature.RESPONSE: self.responds,
            Feature.TRIP_CHARGES: bool(self.scheme.capped),
            Feature.LOGIT: self.logit is not None,
            Feature.EXPANSIONS: bool(self.expansions),
            Feature.CVAR: self.cvar is not None,
            Detail.UNCERTAIN_CURVES: self.elastic and self.uncertainty is not None,
            Detail.PIVOT_ON_TOLLS: self.responds and self.scheme.has_existing_tolls,
            Detail.INTERACTIONS: interacting,
            Detail.UNPROVEN_COSTS: interacting or not is_standard(cost),
            Detail.UNEQUAL_PCE: len({user_class.pce for user_class in self.classes or ()}) > 1,
            Detail.WEIGHTS: self.count_tolls or bool((self._stated_weights() != 1).any()),
            Detail.POLICY: self.policy.stated,
        }
        return tuple(trait for trait, is_present in present.items() if is_present)

    @cached_property
    def at_mean_demand(self) -> Self:
        """The same problem with the expected trips, taken as certain."""
        if self.uncertainty is None:
            return self
        demand = self.demand.with_trips(self.uncertainty.mean(self.demand.trips))
        return replace(self, demand=demand, uncertainty=None, measure=None, cvar=None)

    def describe_pair(self, pair: int) -> str:
        """Name the OD pair at this position of the demand, as "ORIGIN to DESTINATION"."""
        ends = self.demand.origin[pair], self.demand.destination[pair]
        return " to ".join(str(self.network.place(node)) for node in ends)

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 of the problem's content, whatever its name or the files it came from."""
        # The first release had none of these, so they count only where they are set.
        later = {
            "policy": self.policy if self.policy.stated else None,
            "classes": self.classes,
            "periods": self.periods,
            "response": self.response,
            "logit": self.logit,
            "expansions": self.expansions and tuple(self.expansions),
            "cvar": self.cvar,
        }
        apart = ("name", "notes", "reading", "calendar", "units", "appraisal", *later)
        parts = [getattr(self, item.name) for item in fields(Problem) if item.name not in apart]
        return digest_of([*parts, *filter(None, later.values())])

    def _stated_weights(self) -> Floats:
        """Return the link weights that the user gave."""
        return self.weights

    def _stated_periods(self) -> tuple[Period, ...] | None:
        """Return the periods that the user gave."""
        return self.periods

    def _check_groups(self) -> None:
        """Refuse classes and periods that do not fit the trips, the prices or the policy."""
        consistency.require_valid_classes(self.classes, self.network)
        consistency.require_valid_periods(self.periods, self.network)
        consistency.require_known_groups(
            self.classes, self._stated_periods(), self.demand, self.scheme, self.policy
        )

    def _check_combinations(self) -> None:
        """Refuse features that do not go together, and a measure that does not apply."""
        for trait in self.features:
            capabilities.require(trait.value, self.features)
        self.policy.free_speeds(self.network)
        if self.expansions:
            require_widenable(self.expansions, self.network)
        elif self.policy.max_investment is not None or self.policy.self_financing:
            raise InputError("max_investment and self_financing need [[expansions]]")
        if self.measure == "efficiency" and self.policy.objective != "time":
            raise InputError(
                f"efficiency measures time, not {self.policy.objective}; drop 'measure'"
            )
        if self.uncertainty is None and self.measure is not None:
            raise InputError("'measure' applies to uncertain demand only; drop it")
        if self.cvar is not None and not 0 < self.cvar < 1:
            raise InputError(f"cvar is a share between 0 and 1, such as 0.8, not {self.cvar:g}")
        chooses_period = any(each and each.period_sensitivity for each in self.responses)
        if chooses_period and len(self._stated_periods() or ()) < 2:
            raise InputError("period_sensitivity needs two or more [[periods]] to choose between")
        if self.by_efficiency:
            capabilities.require("relative efficiency", self.features)
        if isinstance(self.uncertainty, Scenarios):
            one_each(self.uncertainty.trips[0], self.demand.size, "each scenario")

    def _check_routes(self) -> None:
        """Refuse trips that have no route."""
        consistency.require_routes(self.name, self.network, self.demand, self.classes, self.periods)
