"""The parts of a result."""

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
