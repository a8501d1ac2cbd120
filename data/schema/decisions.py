"""The keys of a study that state the city's side: tolls, expansions, objective and policy."""

from typing import Annotated, Any, Literal

from pydantic import Field

from secondbest.data.flags import (
    EVALUATING,
    PRICING,
    SEARCHING,
    Flag,
)
from secondbest.data.problem.policy import ObjectiveKind, Scope, Scoped
from secondbest.data.schema.inputs import Id, Links, Names
from secondbest.data.validation import (
    Amount,
    Count,
    Fraction,
    Positive,
    Strict,
)


class PriceSpec(Strict):
    """One entry of [[tolls.prices]]."""

    links: Links
    name: str | None = None
    per_length: Annotated[bool | str, Field(union_mode="left_to_right")] = False
    once: bool = False
    max_per_trip: Positive | None = None
    min_toll: Amount = 0.0
    max_toll: Amount | None = None
    levels: list[Amount] | None = None
    classes: Names | None = None
    periods: Names | None = None


class ExistingSpec(Strict):
    """One entry of [[tolls.existing]]."""

    links: Links
    amount: Amount
    classes: Names | None = None
    periods: Names | None = None


class TollsSpec(Strict):
    """The table [tolls]."""

    tollable: Annotated[
        Links | None,
        Flag(
            "The links that may be tolled, separated by commas. Give ids, FROM:TO, @FILE with a "
            "list, all, roads, COLUMN=VALUE, into=AREA, touching=AREA, or excess=5 for those "
            "with 5% more flow than at the system optimum.",
            "LINKS",
            PRICING,
            accepts=Any,
            apart=True,
        ),
    ] = None
    max_toll: Annotated[Amount | None, Flag("The highest toll that is allowed.", "X", PRICING)] = (
        None
    )
    levels: Annotated[
        list[Amount] | None, Flag("Allow only these amounts as tolls.", "0,10,20", PRICING)
    ] = None
    step: Annotated[
        Positive | None,
        Flag("Make every toll a multiple of this amount.", "X", SEARCHING, name="toll_step"),
    ] = None
    max_tolled: Annotated[
        Count | None, Flag("Choose at most this many of the tollable links.", "K", PRICING)
    ] = None
    prices: list[PriceSpec] = Field(default_factory=list)
    fixed: dict[str, Amount] = Field(default_factory=dict)
    existing: list[ExistingSpec] = Field(default_factory=list)


class ExpansionSpec(Strict):
    """One entry of [[expansions]]."""

    links: Links
    name: Annotated[Id, Field(min_length=1)] | None = None
    cost: Amount
    cost_power: Positive = 1.0
    max_added: Amount | None = None
    levels: list[Amount] | None = None


class SpeedSpec(Strict):
    """The least speed on some links."""

    links: Links
    speed: Positive
    periods: Names | None = None


class PolicySpec(Strict):
    """The table [policy]."""

    min_revenue: Annotated[
        Amount | None,
        Flag("The least revenue that all tolls together must collect.", "X", EVALUATING),
    ] = None
    max_revenue: Annotated[
        Amount | None,
        Flag("The most revenue that all tolls together may collect.", "X", EVALUATING),
    ] = None
    max_flow: dict[Id, Amount] = Field(default_factory=dict)
    min_speed: list[SpeedSpec] = Field(default_factory=list)
    max_cost_rise: Amount | None = None
    max_investment: Annotated[
        Amount | None, Flag("The budget for added capacity.", "X", EVALUATING)
    ] = None
    self_financing: bool = False
    scope: dict[Scoped, Scope] | None = None


class ObjectiveSpec(Strict):
    """The table [objective]."""

    kind: Annotated[
        ObjectiveKind,
        Flag(
            "What to optimise: total travel time (time, the default), its value in money "
            "(welfare), or revenue.",
            "KIND",
            EVALUATING,
            name="objective",
        ),
    ] = "time"
    weights: dict[str, Amount] = Field(default_factory=dict)
    count_tolls: Annotated[
        bool,
        Flag(
            "Count the tolls that drivers pay as lost time.",
            None,
            EVALUATING,
            spellings=("--count-tolls/--no-count-tolls",),
        ),
    ] = False
    measure: Literal["efficiency", "time"] | None = None
    cvar: Annotated[
        Fraction | None,
        Flag(
            "Under uncertain demand, minimise the mean of the worst scenarios. At 0.8, those are "
            "the worst 20%.",
            "P",
            EVALUATING,
        ),
    ] = None
