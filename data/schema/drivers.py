"""The keys of a study that describe its drivers: classes, periods, response and uncertainty."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Discriminator, Field, Tag

from secondbest.data.flags import (
    EVALUATING,
    SOLVING,
    Flag,
)
from secondbest.data.problem.logit import RouteKind
from secondbest.data.schema.inputs import Id, Links, Names, ScenarioSpec, TripsSpec
from secondbest.data.validation import (
    AS_NUMBER,
    AS_TABLE,
    AS_TEXT,
    Amount,
    Count,
    Positive,
    Strict,
)


class ValuesOfTime(Strict):
    """A distribution, to be cut into so many equally likely `classes`."""

    distribution: Literal["uniform", "lognormal"]
    low: Amount | None = None
    high: Positive | None = None
    mean: Positive | None = None
    deviation: Amount | None = None
    classes: Count = 10


def _number_or_table(value: Any) -> str:
    """Say which of its two forms a key's value has."""
    return AS_TABLE if isinstance(value, Mapping | BaseModel) else AS_NUMBER


ValueOfTime = Annotated[
    Annotated[Positive, Tag(AS_NUMBER)] | Annotated[ValuesOfTime, Tag(AS_TABLE)],
    Discriminator(_number_or_table),
]
ByLinks = Annotated[
    Annotated[Positive, Tag(AS_NUMBER)] | Annotated[dict[Id, Amount], Tag(AS_TABLE)],
    Discriminator(_number_or_table),
]


class ResponseSpec(Strict):
    """The table [response], or a class's own. `car_share` may name a column of the trip table."""

    elasticity: Annotated[
        float,
        Field(allow_inf_nan=False),
        Flag(
            "Let trips fall as their cost rises. At -0.3, a rise of 10% loses about 3% of the "
            "trips.",
            "E",
            SOLVING,
        ),
    ] = 0.0
    mode_sensitivity: Amount = 0.0
    car_share: Annotated[
        Annotated[Amount, Tag(AS_NUMBER)] | Annotated[str, Tag(AS_TEXT)],
        Discriminator(lambda value: AS_TEXT if isinstance(value, str) else AS_NUMBER),
    ] = 0.0
    period_sensitivity: Amount = 0.0


def _no_response(value: Any) -> Any:
    """Read a class's `response = false` as a table without any response."""
    return {} if value is False else value


class PartSpec(TripsSpec):
    """A class or a period. Its keys for a table of trips go over those of [demand]."""

    name: Annotated[Id, Field(min_length=1)]
    column: str | None = None


class ClassSpec(PartSpec):
    """One entry of [[classes]]."""

    share: Positive | None = None
    value_of_time: ValueOfTime | None = None
    pce: Positive = 1.0
    toll_factor: Amount | None = None
    banned: Links = Field(default_factory=list)
    use: str | None = None
    origins: Names | None = None
    response: Annotated[ResponseSpec | None, BeforeValidator(_no_response)] = None


class PeriodSpec(PartSpec):
    """One entry of [[periods]]."""

    weight: Positive = 1.0
    hours: Positive | None = None
    capacity_factor: ByLinks = 1.0
    closed: Links = Field(default_factory=list)
    value_of_time: Positive | None = None


class UncertaintySpec(Strict):
    """The table [uncertainty]."""

    scenarios: list[ScenarioSpec] = Field(default_factory=list)
    distribution: Literal["discrete", "uniform", "normal", "lognormal"] | None = None
    values: list[Amount] = Field(default_factory=list)
    weights: list[Positive] = Field(default_factory=list)
    spread: Amount = 0.0
    common: bool = False


class PairBand(Strict):
    """The indifference band of one OD pair."""

    origin: Id = Field(alias="from")
    destination: Id = Field(alias="to")
    band: Amount


class DriversSpec(Strict):
    """The table [drivers]."""

    value_of_time: Annotated[
        ValueOfTime,
        Flag(
            "What drivers would pay to save one unit of the network's time. The default is 1.",
            "X",
            SOLVING,
            accepts=Positive,
        ),
    ] = 1.0
    band: Annotated[
        Amount | None,
        Flag(
            "Make drivers boundedly rational: they accept any route that costs at most this much "
            "time more than the best.",
            "E",
            EVALUATING,
        ),
    ] = None
    bands: list[PairBand] = Field(default_factory=list)
    logit: Annotated[
        Positive | None,
        Flag(
            "Let drivers spread over their routes by a logit model with this dispersion, per "
            "unit of time.",
            "T",
            SOLVING,
        ),
    ] = None
    routes: Annotated[
        RouteKind | None,
        Flag(
            "Which routes logit drivers consider: all, or only those that always lead away from "
            "the origin (efficient).",
            "KIND",
            SOLVING,
        ),
    ] = None
