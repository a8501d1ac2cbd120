"""The parts of a result."""

import math
from typing import Literal

from pydantic import ConfigDict, Field

from secondbest.data.labels import Label
from secondbest.data.options import Strict


class Part(Strict):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True, allow_inf_nan=False)


class Link(Part):
    """`time` is None on a closed link."""

    id: Label
    tail: Label = Field(alias="from")
    head: Label = Field(alias="to")
    flow: float
    time: float | None
    toll: float


class Node(Part):
    id: Label
    x: float
    y: float


class Pair(Part):
    """An OD pair's least cost to a driver, in time with tolls, with and without the new tolls."""

    origin: Label = Field(alias="from")
    destination: Label = Field(alias="to")
    trips: float
    cost: float
    untolled_cost: float


class Impact(Part):
    """How many trips get cheaper and dearer, and the pairs that gain and lose most in all."""

    trips_gaining: float
    trips_losing: float
    gainers: list[Pair]
    losers: list[Pair]


class RouteFlow(Part):
    case: Literal["best", "worst"]
    origin: Label = Field(alias="from")
    destination: Label = Field(alias="to")
    links: list[Label]
    flow: float


class ScenarioOutcome(Part):
    weight: float
    trips: float
    total_time: float
    untolled_total_time: float
    optimum_total_time: float
    efficiency: float


class Certificate(Part):
    """With this `confidence`, no vector but the candidates is below `others_bound`.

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
    """`slack` is the distance to the nearer bound, and negative if that is broken.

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
        """`slope` is the minimised objective's derivative in the bound."""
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
        """For a constraint that is broken."""
        short = self.lower is not None and self.value < self.lower
        side = f"under its least, {self.lower:.7g}" if short else f"over its most, {self.upper:.7g}"
        return f"'{self.name}' is {self.value:.7g}, which is {-self.slack:.4g} {side}"


class PriceOutcome(Part):
    """A price that is more than one link's own toll. `revenue` is what it alone collects."""

    name: str
    amount: float
    links: list[Label]
    per_length: bool
    revenue: float


class Coarseness(Part):
    """What steps or levels cost, against the best continuous prices that were found."""

    continuous_objective: float
    cost: float


class MeanDemandPlan(Part):
    """The best prices for mean demand, judged under uncertain demand; `loss` is in objective."""

    prices: dict[str, float]
    objective: float
    efficiency: float
    total_time: float
    loss: float


class SweepPoint(Part):
    """`toll` is the one price, or a multiple of the result's tolls if there are several."""

    toll: float
    best: float
    expected: float | None
    worst: float
