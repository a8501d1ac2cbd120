"""The parts of a result."""

import math
from typing import Any, Literal

from pydantic import ConfigDict, Field, SerializerFunctionWrapHandler, model_serializer

from secondbest.data.labels import Label
from secondbest.data.validation import Strict

# As a share of a trip's cost, the least change that a report calls one.
NOTICEABLE = 0.001
# How the one warning ends that is about the answer, and not the input.
WORSE_THAN_NOTHING = "without new tolls, which the constraints rule out or the method did not try"


class Part(Strict):
    """The base of every part of a result. It takes no unknown key, and no infinite number."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True, allow_inf_nan=False)


class _WithGroups(Part):
    """A part whose keys for classes and periods are written only where they apply."""

    @model_serializer(mode="wrap")
    def _without_absent_groups(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Write the part, leaving out the keys of classes and periods that are None."""
        optional = ("class", "driver_class", "period", "classes", "periods")
        return {k: x for k, x in write(self).items() if x is not None or k not in optional}


class Link(Part):
    """One link's traffic and toll. `time` is None on a closed link."""

    id: Label
    tail: Label = Field(alias="from")
    head: Label = Field(alias="to")
    flow: float
    time: float | None
    toll: float


class Node(Part):
    """A node with its coordinates."""

    id: Label
    x: float
    y: float


class Pair(_WithGroups):
    """An OD pair's least cost to a driver, in time with tolls, with and without the new tolls."""

    origin: Label = Field(alias="from")
    destination: Label = Field(alias="to")
    trips: float
    cost: float
    untolled_cost: float
    driver_class: str | None = Field(default=None, alias="class")
    period: str | None = None


class Impact(Part):
    """How many trips get cheaper and dearer, and the pairs that gain and lose most in all."""

    trips_gaining: float
    trips_losing: float
    gainers: list[Pair]
    losers: list[Pair]


class CostChange(Part):
    """The trips whose cost changes by a share from `lower` to `upper`. None leaves an end open."""

    lower: float | None
    upper: float | None
    trips: float


class TripChange(_WithGroups):
    """What became of one class's trips in one period, counted as often as the period is.

    Each of the `untolled_trips` either `stayed`, `moved` to the period that is named, or `left` the
    road. Trips that `joined` were not made by car before. All are net changes for each OD pair.
    """

    driver_class: str | None = Field(default=None, alias="class")
    period: str | None = None
    untolled_trips: float
    trips: float
    stayed: float
    moved: dict[str, float]
    left: float
    joined: float


class AssumedResponse(_WithGroups):
    """How one class responds to cost, or all drivers. `car_share` is None if it differs by pair."""

    driver_class: str | None = Field(default=None, alias="class")
    elasticity: float
    mode_sensitivity: float
    car_share: float | None
    period_sensitivity: float


class LogitOutcome(Part):
    """Logit drivers' θ, the `routes` that they considered, and the fixed point's `residual`."""

    dispersion: float
    routes: Literal["all", "efficient"]
    residual: float


class Assumptions(Part):
    """What a report must say of the problem. `band` is the widest, and `prices` a count.

    `aim` is what the objective measures. `existing_tolls` are by link, if there are any.
    """

    description: str
    aim: Literal["time", "welfare", "revenue", "efficiency", "own"]
    weighted: bool
    count_tolls: bool
    value_of_time: float
    band: float | None
    prices: int
    max_toll: float | None
    levels: list[float] | None
    step: float | None
    max_tolled: int | None
    existing_tolls: list[float] | None
    speed_unit: str
    responses: list[AssumedResponse] | None = None
    cvar: float | None = None


class Journey(Part):
    """The vehicles of one OD pair on a tolled road."""

    origin: Label = Field(alias="from")
    destination: Label = Field(alias="to")
    vehicles: float


class RoadUsers(Part):
    """A tolled link's `vehicles`, how many OD `pairs` they are of, and the largest of those."""

    link: Label
    vehicles: float
    pairs: int
    largest: list[Journey]


class SelectLink(Part):
    """Who is on the tolled roads, for rational drivers at mean demand, and who pays a new toll."""

    paying_trips: float
    mean_payment: float
    roads: list[RoadUsers]


class ClassOutcome(Part):
    """How one class fares. Means are per trip: `mean_payment` in money, and the others in time.

    `cost_change` is what a trip loses against no new tolls, and negative for a gain. `flow` is in
    vehicles by link. `tolls` are those posted for the class, by period and link, if they differ
    from the links' own.
    """

    name: str
    value_of_time: float
    pce: float
    toll_factor: float
    trips: float
    mean_time: float
    mean_payment: float
    mean_cost: float
    revenue: float
    untolled_trips: float | None = None
    untolled_mean_time: float | None = None
    untolled_mean_payment: float | None = None
    untolled_mean_cost: float | None = None
    cost_change: float | None = None
    cost_change_after_refund: float | None = None
    flow: list[float]
    tolls: list[list[float]] | None = None


class PeriodOutcome(Part):
    """One run of the period, which counts `weight` times in the result's totals."""

    name: str
    weight: float
    trips: float
    total_time: float
    untolled_total_time: float | None = None
    revenue: float
    links: list[Link]
    untolled_trips: float | None = None
    value_of_time: float | None = None


class RouteFlow(Part):
    """The flow on one route, in the best or the worst case within a band."""

    case: Literal["best", "worst"]
    origin: Label = Field(alias="from")
    destination: Label = Field(alias="to")
    links: list[Label]
    flow: float


class ScenarioOutcome(Part):
    """The totals of one demand scenario, whose probability is `weight`."""

    weight: float
    trips: float
    total_time: float
    untolled_total_time: float
    optimum_total_time: float
    efficiency: float


class Certificate(Part):
    """SAA's statistical bound: at this `confidence`, only candidates are below `others_bound`.

    That bound and the `gap` are None where the samples cannot support them.
    """

    estimate: float
    standard_error: float
    others_bound: float | None
    gap: float | None
    confidence: float
    candidates: int
    replications: int
    sample_size: int
    evaluation_size: int


class ConstraintOutcome(Part):
    """One constraint at the answer. `slack` is the distance to its nearer bound, or negative.

    `shadow_price` is what the objective would gain for each unit by which that bound is eased, or
    by which an equation's right side is raised.
    """

    name: str
    value: float
    lower: float | None
    upper: float | None
    slack: float
    shadow_price: float | None

    @classmethod
    def of(
        cls, name: str, value: float, lower: float, upper: float, slope: float | None
    ) -> "ConstraintOutcome":
        """Build the outcome. `slope` is the minimised objective's derivative in the bound."""
        from_below = lower < upper and value - lower < upper - value
        gain = None if slope is None else (slope if from_below else -slope) + 0.0
        return cls(
            name=name,
            value=value,
            lower=lower if math.isfinite(lower) else None,
            upper=upper if math.isfinite(upper) else None,
            slack=min(value - lower, upper - value),
            shadow_price=gain if gain is None or lower == upper else max(gain, 0.0),
        )

    def missed(self) -> str:
        """Write a clause on how far the constraint is broken."""
        short = self.lower is not None and self.value < self.lower
        side = (
            f"below its lower limit of {self.lower:.7g}"
            if short
            else f"above its upper limit of {self.upper:.7g}"
        )
        return f"'{self.name}' is {self.value:.7g}, which is {-self.slack:.4g} {side}"


class PriceOutcome(_WithGroups):
    """A price that is more than one link's own toll. `revenue` is what it alone collects."""

    name: str
    amount: float
    links: list[Label]
    per_length: bool
    revenue: float
    classes: list[str] | None = None
    periods: list[str] | None = None
    once: bool = False
    max_per_trip: float | None = None
    length_unit: str | None = None


class ExpansionOutcome(Part):
    """The capacity that an expansion has `added` to each of its links, and its `cost` in money."""

    name: str
    links: list[Label]
    added: float
    cost: float


class Coarseness(Part):
    """What steps or levels cost, against the best continuous prices that were found."""

    continuous_objective: float
    cost: float


class MeanDemandPlan(Part):
    """The best prices for mean demand, evaluated under uncertain demand, and what they lose."""

    prices: dict[str, float]
    objective: float
    efficiency: float
    total_time: float
    loss: float


class SweepPoint(Part):
    """One point of a sweep. `toll` is the one price, or a multiple of several tolls."""

    toll: float
    best: float
    expected: float | None
    worst: float
