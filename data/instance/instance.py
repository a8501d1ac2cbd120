"""The canonical instance: a problem in the one form that every model and solver works on.

Whatever the user stated, an instance has a class axis and a period axis, and its network has no
rules but its links. So a solver needs no condition on classes, periods, turns or zones.

    What was stated    How it is reduced                          The way back
    classes, or none   `UserClasses`, with at least one class     `user_classes.rows`
    periods, or none   `PeriodExpansion`, a copy for each         `stated`, `period_index`
    charges by trip    `LedgerLinks`, and layers in `routing`     `stated`, `decisions.posted`
    expansions         `ExpansionLinks`, with a price each        `stated`, `capacity`
    turns and zones    hidden links, added as the files are read  `by_road`
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.capabilities import Detail
from secondbest.data.instance.capacity import CapacityDecisions, ExpansionLinks
from secondbest.data.instance.classes import UserClasses
from secondbest.data.instance.decisions import Decisions
from secondbest.data.instance.demand import Curves, Markets, markets_of
from secondbest.data.instance.objective import Objective, Traffic
from secondbest.data.instance.periods import PeriodIndex
from secondbest.data.instance.reductions import PeriodExpansion, Reduction, parts_of
from secondbest.data.instance.route_sets import RouteSet
from secondbest.data.instance.routing import LayeredRouting, Routing
from secondbest.data.instance.trip_charges import LedgerLinks, TripCharge, trip_charges
from secondbest.data.problem import Problem
from secondbest.data.problem.network import Network
from secondbest.data.problem.periods import Period
from secondbest.data.problem.policy import ObjectiveKind
from secondbest.data.problem.tolls import TollScheme


def as_stated(problem: Problem) -> Problem:
    """Return a problem in the form that the user states, whether or not it is an instance."""
    return problem.stated if isinstance(problem, Instance) else problem


@dataclass(frozen=True, eq=False, repr=False)
class Instance(Problem):
    """A reduced `Problem`, with the arrays and formulas that solvers need. `of` makes one.

    Builders and a user's methods are given an instance. `dataclasses.replace` changes one as it
    does any problem, and `stated` carries the change back.
    """

    # In the order in which they were applied. The last is that of the periods.
    reductions: tuple[Reduction, ...] = field(kw_only=True)
    # The routes that logit drivers consider. They may take an equilibrium to find.
    route_set: RouteSet | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, problem: Problem) -> "Instance":
        """Reduce a problem. One that is already reduced is returned as it is."""
        if problem.periods is None:
            return problem if isinstance(problem, Instance) else cls.in_one_period(problem)
        return cls._reduced(as_stated(problem), PeriodExpansion)

    @classmethod
    def in_one_period(cls, problem: Problem) -> "Instance":
        """Make the instance on the problem's own network, without copies."""
        return cls._reduced(problem, Reduction)

    @classmethod
    def _reduced(cls, problem: Problem, last: type[Reduction]) -> "Instance":
        """Add any hidden loops, and then apply the `last` reduction."""
        reductions: list[Reduction] = []
        needed = {LedgerLinks: problem.scheme.capped, ExpansionLinks: problem.expansions}
        for kind in (kind for kind, is_needed in needed.items() if is_needed):
            reductions.append(kind(problem))
            problem = Problem(**reductions[-1].apply())
        reductions.append(last(problem))
        instance = cls(**reductions[-1].apply(), reductions=tuple(reductions))
        instance.trip_charges  # noqa: B018 - too many are refused as the problem is loaded
        return instance

    @property
    def reduction(self) -> Reduction:
        """The last reduction, whose source has one period's links."""
        return self.reductions[-1]

    # The way back to what the user stated.

    @cached_property
    def stated(self) -> Problem:
        """The problem as the user would state it, with any changes made to this instance."""
        parts = parts_of(self)
        for reduction in reversed(self.reductions):
            parts = reduction.invert(parts)
        return Problem(**parts)

    @property
    def stated_network(self) -> Network:
        """The network of one period, with the user's ids."""
        return self.reduction.source.network if self.period_index.stated else self.network

    def by_road(self, values: Floats) -> Floats:
        """Turn values by link into totals over the day, on the user's own links alone."""
        return self.period_index.over_the_day(values)[: self.stated_network.roads]

    @cached_property
    def fingerprint(self) -> str:
        """That of the stated problem."""
        return self.stated.fingerprint

    def describe_pair(self, pair: int) -> str:
        """Name an OD pair by the user's own nodes."""
        return self.stated.describe_pair(pair)

    # The axes.

    @cached_property
    def user_classes(self) -> UserClasses:
        """The classes of drivers, of which there is at least one."""
        by_link = self._values_of_time[self.period_index.period]
        return UserClasses(self.classes, self.network, self.value_of_time, by_link)

    @cached_property
    def period_index(self) -> PeriodIndex:
        """The periods, of which there is at least one."""
        if isinstance(self.reduction, PeriodExpansion):
            return self.reduction.index
        return PeriodIndex(self.network, None)

    @cached_property
    def period_weight(self) -> Floats:
        """By link, how often its period counts."""
        return self.period_index.weights[self.period_index.period]

    @cached_property
    def pair_period_weight(self) -> Floats | float:
        """By OD pair, how often its period counts."""
        return self.period_index.weights[self.demand.period] if self.period_index.stated else 1.0

    @cached_property
    def pair_pce(self) -> Floats | float:
        """By OD pair, the passenger-car equivalents of one of its vehicles."""
        return self.user_classes.pce[self.demand.driver_class] if self.classes else 1.0

    @cached_property
    def pair_value_of_time(self) -> Floats:
        """By OD pair, the value of time of its class in its period."""
        period = self.demand.period if self.period_index.stated else 0
        first_link = self.period_index.position[period, 0]
        return self.user_classes.rows(self.user_classes.time_value)[self.demand.classes, first_link]

    @property
    def _mean_value_of_time(self) -> float:
        """The value of time, as a mean over the day's trips."""
        trips = self.at_mean_demand.demand.trips * self.pair_period_weight
        return float(np.average(self.pair_value_of_time, weights=trips))

    @property
    def _values_of_time(self) -> Floats:
        """By period, the value of time of the classes that have none of their own."""
        return np.array([p.value_of_time or self.value_of_time for p in self.period_index.periods])

    @property
    def origin_flow_count(self) -> int:
        """Origins × links, by which the size of a Pyomo model is limited."""
        return len(self.demand.groups) * self.stated_network.size * self.routing.layers

    # The routes, and the number of trips.

    @cached_property
    def trip_charges(self) -> list[TripCharge]:
        """The prices that are paid once or up to a cap, in each of their periods."""
        ledgers = np.flatnonzero(self.stated_network.ledgers)
        return trip_charges(self.scheme, ledgers, self.period_index)

    @cached_property
    def routing(self) -> Routing:
        """The graph on which routes are chosen."""
        if not self.trip_charges:
            return Routing(self.network)
        names, period = [price.name for price in self.scheme.prices], self.period_index.period
        return LayeredRouting(self.network, self.demand, self.trip_charges, period, names)

    @cached_property
    def curves(self) -> Curves | None:
        """The pairs' own demand curves, if they have any."""
        curve = self.demand.curve
        return None if curve is None else Curves(curve, self.pair_period_weight)

    @cached_property
    def markets(self) -> list[Markets]:
        """For each class that responds to cost, the OD pairs between which its trips can move."""
        demand = self.stated.demand if self.period_index.stated else self.demand
        return markets_of(demand, self.responses, self.period_index.weights)

    # The decisions, and what drivers pay.

    @cached_property
    def decisions(self) -> Decisions:
        """What the planner chooses, and how that becomes tolls."""
        return Decisions(self.scheme, self.user_classes, self.network.size, self.trip_charges)

    @cached_property
    def capacity(self) -> CapacityDecisions:
        """The expansions, of which there may be none."""
        expansions = self.expansions or ()
        return CapacityDecisions(expansions, self.network, self.stated_network, self.period_index)

    @property
    def grids(self) -> list[TollScheme]:
        """The tolls and each expansion as schemes, if `scheme` leaves out their steps or levels."""
        return next((r.grids for r in self.reductions if isinstance(r, ExpansionLinks)), [])

    def by_grid(self, prices: Floats) -> Iterator[tuple[TollScheme, Floats]]:
        """Pair each of the `grids` with its own prices."""
        ends = np.cumsum([grid.size for grid in self.grids], dtype=int)
        return zip(self.grids, np.split(prices, ends), strict=False)

    def with_price_bounds(self, lower: Floats, upper: Floats) -> "Instance":
        """Return the same problem with these bounds on its prices."""
        bounds = zip(self.scheme.prices, lower.tolist(), upper.tolist(), strict=True)
        prices = tuple(replace(price, lower=low, upper=high) for price, low, high in bounds)
        return replace(self, scheme=replace(self.scheme, prices=prices))

    def objection(self, prices: Floats, bounds: tuple[Floats, Floats] | None = None) -> str | None:
        """Say why the city may not decide on these prices. `bounds` replace the scheme's own."""
        of_grids = (
            grid.objection(amounts) for grid, amounts in self.by_grid(prices) if grid.coarse
        )
        return self.scheme.objection(prices, bounds) or next(filter(None, of_grids), None)

    @cached_property
    def fixed_tolls(self) -> Floats:
        """The tolls by class and link at prices of zero: the existing ones, and any caps."""
        tolls = np.zeros(self.network.size)
        tolls[list(self.scheme.fixed)] = list(self.scheme.fixed.values())
        if self.trip_charges:
            tolls += self.decisions.caps
        tolls = self.user_classes.for_each_class(tolls)
        if existing := self.scheme.existing:
            as_prices = Decisions(TollScheme(existing), self.user_classes, self.network.size)
            tolls = tolls + as_prices.matrix @ as_prices.scheme.lower
        tolls.flags.writeable = False
        return tolls

    def tolls_at(self, prices: Floats) -> Floats:
        """Return the tolls by class and link at these prices, with the existing ones."""
        return self.fixed_tolls + self.decisions.matrix @ prices

    def network_at(self, tolls: Floats) -> Network:
        """Return the network with any capacity that the hidden links' tolls stand for."""
        return self.capacity.network_at(tolls)

    def charge(self, tolls: Floats) -> Floats:
        """Return the time that each class adds to each link for its toll and surcharge."""
        return self.user_classes.surcharge + tolls * self.user_classes.toll_time

    def costs(self, time: Floats, tolls: Floats) -> Floats:
        """Return the generalised cost by class and link, which is what drivers minimise."""
        return self.user_classes.for_each_class(time) + self.charge(tolls)

    def paying(self, vehicles: Floats) -> Floats:
        """Return what one unit of toll collects over the day, by class and link."""
        classes = self.user_classes
        shares = classes.on_links(classes.toll_factor)
        return vehicles * shares * classes.for_each_class(self.period_weight)

    def revenue(self, tolls: Floats, vehicles: Floats) -> float:
        """Return what all tolls collect over the day."""
        return float(tolls @ self.paying(vehicles))

    def benefits(self, trips: Floats) -> Floats:
        """Return what each pair's trips are worth on its own demand curve, over the day."""
        if (curve := self.demand.curve) is None:
            return np.zeros(trips.size)
        return curve.benefit(trips) * self.pair_period_weight

    def benefit(self, trips: Floats) -> float:
        """Return the sum of `benefits`."""
        return float(self.benefits(trips).sum()) if self.elastic else 0.0

    def beckmann(
        self, areas: Any, vehicles: Any, benefits: Any, tolls: Floats, by_weight: bool = True
    ) -> Any:
        """Return Beckmann's function, which the equilibrium at these tolls minimises.

            Σ_a ∫₀^v t_a  +  Σ_ca pce_c · charge_ca · x_ca  −  Σ_k pce_k · B_k

        The caller supplies the integrals `areas`, the `vehicles` x and the `benefits` B, as arrays
        of numbers or of Pyomo expressions. The function is linear in all three, so their changes
        give its change. Each period's links count `by_weight`, or else once.
        """
        classes = self.user_classes
        count = self.period_weight if by_weight else np.ones(self.network.size)
        weighted = classes.in_pce(vehicles) * classes.for_each_class(count)
        value = areas @ count + self.charge(tolls) @ weighted
        return value - (benefits * self.pair_pce).sum() if self.variable_demand else value

    # The objective.

    @cached_property
    def objective(self) -> Objective:
        """Weighted travel time less the benefit of trips, which the searches minimise."""
        return self.objective_of("time")

    def objective_of(self, kind: ObjectiveKind) -> Objective:
        """Return the objective of this kind, which a policy may put in the place of time."""
        classes, parts = self.user_classes, (self.capacity, self.user_classes)
        if kind == "revenue":
            paid = classes.on_links(classes.toll_factor)
            return Objective(*parts, self.period_weight, 0 * paid, -paid, 0 * paid, 0.0, None, 1.0)
        in_money = kind == "welfare"
        per_time = classes.time_value if in_money else np.ones(classes.time_value.size)
        per_toll = per_time * self.count_tolls * classes.toll_time
        terms = per_time, per_toll, per_time * self.counted_surcharge
        per_benefit = self.pair_value_of_time if in_money and self.variable_demand else 1.0
        benefits = self.benefits if self.elastic else None
        per_money = 1.0 if in_money or not self.expansions else 1 / self._mean_value_of_time
        return Objective(*parts, self.weights, *terms, per_benefit, benefits, per_money)

    @cached_property
    def plain_time(self) -> Objective:
        """The total travel time as an objective: without weights, benefits or investment."""
        revenue = self.objective_of("revenue")
        none = np.zeros(revenue.per_toll.size)
        return replace(revenue, per_time=none + 1, per_toll=none, per_money=0.0)

    def social_cost(self, in_money: bool) -> Objective:
        """Return the cost whose fall is the gain in welfare, which takes no account of weights.

        That is time and surcharges, less the benefit of the trips. Tolls only change hands.
        """
        usual = self.objective_of("welfare" if in_money else "time")
        surcharge = usual.per_time * self.user_classes.surcharge
        return replace(usual, weight=self.period_weight, per_toll=0 * surcharge, constant=surcharge)

    @cached_property
    def counted_surcharge(self) -> Floats:
        """By class and link, the surcharge if the objective counts it, as with a response."""
        surcharge = self.user_classes.surcharge
        return surcharge if self.responds else np.zeros(surcharge.size)

    def besides_time(self, traffic: Traffic) -> float:
        """Return what the objective without weights adds to total time, for an equilibrium."""
        if traffic.benefits is None:
            return 0.0
        surcharges = self.user_classes.count(self.counted_surcharge * traffic.vehicles)
        return float(surcharges @ self.period_weight - traffic.benefits.sum())

    @cached_property
    def link_weight(self) -> Floats:
        """By link, the weight that the user gave its time, without that of its period."""
        if not self.period_index.stated:
            return self.weights
        # Dividing by the periods' weights would leave rounding in weights that are equal.
        stated = self.reduction.source.weights[self.period_index.link]
        unchanged = np.array_equal(stated * self.period_weight, self.weights)
        return stated if unchanged else self.weights / self.period_weight

    @property
    def plain_objective(self) -> bool:
        """Whether the objective is the one that the system optimum minimises."""
        return Detail.WEIGHTS not in self.features and not self.expansions

    # Typical sizes, which make tolerances and steps independent of the units.

    @cached_property
    def typical_weight(self) -> float:
        """What an ordinary link's time counts for. The benefit of elastic trips counts once."""
        if self.variable_demand:
            return 1.0
        return float(np.median(self.link_weight) or self.link_weight.max() or 1)

    @cached_property
    def money_per_time(self) -> float:
        """The toll that is worth one unit of time to a typical driver who pays."""
        if np.ptp(self._values_of_time) or self._values_of_time[0] != self.value_of_time:
            return float(np.average(self.pair_value_of_time, weights=self.demand.trips))
        if not self.classes:
            return self.value_of_time
        classes = self.user_classes
        trips = np.bincount(self.demand.classes, self.demand.trips, classes.size)
        if time_per_toll := trips @ (classes.toll_factor / classes.value_of_time):
            return float(trips[classes.toll_factor > 0].sum() / time_per_toll)
        return self.value_of_time

    def _stated_weights(self) -> Floats:
        """Return the link weights without those of the periods."""
        return self.link_weight

    def _stated_periods(self) -> tuple[Period, ...] | None:
        """Return the periods, which the reduction holds."""
        return self.periods or self.reduction.source.periods

    def _check_routes(self) -> None:
        """Do nothing: a reduction keeps every route, and `stated` checks any change."""
