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
            "Ids, FROM:TO, @file, all, roads, excess=5, COLUMN=VALUE, into=FILE or touching=FILE.",
            "LINKS",
            PRICING,
            accepts=Any,
            apart=True,
        ),
    ] = None
    max_toll: Annotated[Amount | None, Flag("The highest toll.", "X", PRICING)] = None
    levels: Annotated[list[Amount] | None, Flag("The only tolls allowed.", "0,10,20", PRICING)] = (
        None
    )
    step: Annotated[
        Positive | None, Flag("Prices are multiples of this.", "X", SEARCHING, name="toll_step")
    ] = None
    max_tolled: Annotated[Count | None, Flag("Toll at most this many links.", "K", PRICING)] = None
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
        Amount | None, Flag("The least that all tolls must collect.", "X", EVALUATING)
    ] = None
    max_revenue: Annotated[
        Amount | None, Flag("The most that all tolls may collect.", "X", EVALUATING)
    ] = None
    max_flow: dict[Id, Amount] = Field(default_factory=dict)
    min_speed: list[SpeedSpec] = Field(default_factory=list)
    max_cost_rise: Amount | None = None
    max_investment: Annotated[
        Amount | None, Flag("The most that all expansions may cost.", "X", EVALUATING)
    ] = None
    self_financing: bool = False
    scope: dict[Scoped, Scope] | None = None


class ObjectiveSpec(Strict):
    """The table [objective]."""

    kind: Annotated[
        ObjectiveKind,
        Flag("time (default), welfare or revenue.", "KIND", EVALUATING, name="objective"),
    ] = "time"
    weights: dict[str, Amount] = Field(default_factory=dict)
    count_tolls: Annotated[
        bool,
        Flag(
            "Count toll payments in the objective.",
            None,
            EVALUATING,
            spellings=("--count-tolls/--no-count-tolls",),
        ),
    ] = False
    measure: Literal["efficiency", "time"] | None = None
    cvar: Annotated[
        Fraction | None,
        Flag("0.8 minimises the mean of the worst 20% of scenarios.", "P", EVALUATING),
    ] = None
