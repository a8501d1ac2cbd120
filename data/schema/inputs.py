"""The keys of a study that say where its roads and trips are, and how to read them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Discriminator, Field, Tag

from secondbest.data.flags import (
    SOLVING,
    Flag,
)
from secondbest.data.validation import (
    AS_TABLE,
    AS_TEXT,
    Amount,
    Positive,
    Seed,
    Strict,
)

# Ids may be typed as numbers, and a selection of links as one string or as a list.
Id = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) in (int, float) else v)]
Links = Annotated[list[Id], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]
Names = Annotated[Links, Field(min_length=1)]
Rows = list[dict[str, Any]]
Meaning = Annotated[Id, BeforeValidator(lambda v: str(v).lower() if type(v) is bool else v)]
OTHER_TYPES = "other"


def _by_type(value: Any) -> Any:
    """Read amounts by link type, from one number or from text such as 'motorway=110,50'."""
    if isinstance(value, str):
        entries = (entry.rpartition("=") for entry in value.split(","))
        return {kind.strip() or OTHER_TYPES: amount.strip() for kind, _, amount in entries}
    if isinstance(value, Mapping):
        return {str(kind): amount for kind, amount in value.items()}
    return {OTHER_TYPES: value}


ByType = Annotated[dict[str, Positive], BeforeValidator(_by_type)]


class TableSpec(Strict):
    """Where a table is, and what to assume where the file does not say."""

    file: str | None = None
    sheet: str | None = None
    layer: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    codes: dict[str, dict[Id, Meaning]] = Field(default_factory=dict)
    where: dict[str, Names] = Field(default_factory=dict)
    ignore: Links = Field(default_factory=list)
    crs: Id | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


def _name_or_table(value: Any) -> str:
    """Say whether a key holds a table of keys, or else a file's name or rows."""
    return AS_TABLE if isinstance(value, Mapping | BaseModel) else AS_TEXT


_Keys = Annotated[TableSpec, Tag(AS_TABLE)]
FileOrKeys = Annotated[Annotated[str, Tag(AS_TEXT)] | _Keys, Discriminator(_name_or_table)]
TurnsSpec = Annotated[
    Annotated[str | Rows | Literal[False], Tag(AS_TEXT)] | _Keys, Discriminator(_name_or_table)
]


class Interaction(Strict):
    """One car more on the link `on` adds `slope` to the time of `link`."""

    link: Id
    on: Id
    slope: Amount


class NetworkSpec(TableSpec):
    """The table [network]."""

    columns: Annotated[dict[str, str], Flag("Your names for link columns.", python_only=True)] = (
        Field(default_factory=dict)
    )
    ignore: Annotated[
        Links,
        Flag(
            "Columns, files and settings that you know to be unused, and want no warning of.",
            "A,B",
        ),
    ] = Field(default_factory=list)
    crs: Annotated[
        Id | None, Flag("The network's coordinate system, such as EPSG:32633.", "CRS")
    ] = None
    links: Rows | None = None
    closed: Links = Field(default_factory=list)
    zones: FileOrKeys | None = None
    nodes: Annotated[
        FileOrKeys | None,
        Flag("The nodes' coordinates and zones.", accepts=Any, python_only=True, apart=True),
    ] = None
    geographic: bool | None = None
    close_zones: Annotated[
        bool | None,
        Flag(
            "Forbid or allow routes that pass through a zone's node.",
            spellings=("--close-zones/--open-zones",),
        ),
    ] = None
    existing_tolls: bool = False
    toll_weight: Amount = 0.0
    distance_weight: Amount = 0.0
    length_unit: str | None = None
    speed_unit: str | None = None
    capacity_per: Literal["lane", "link"] | None = None
    period_hours: Positive | None = None
    default_speed: Annotated[
        ByType | None,
        Flag(
            "The speed of links that have none: one number, or one for each link type, as in "
            "motorway=110,50.",
            "BY_TYPE",
        ),
    ] = None
    default_lanes: Annotated[
        ByType | None,
        Flag(
            "The lanes of links that have none: one number, or one for each link type, as in "
            "motorway=3,1.",
            "BY_TYPE",
        ),
    ] = None
    default_capacity: Annotated[
        ByType | None,
        Flag(
            "The capacity per lane of links that have none: one number, or one for each link "
            "type, as in motorway=2000,900.",
            "BY_TYPE",
        ),
    ] = None
    turns: Annotated[
        TurnsSpec | None,
        Flag(
            "A table of turn penalties and bans, with the columns from_link, to_link and penalty.",
            "FILE",
            accepts=Any,
            apart=True,
        ),
    ] = None
    unlisted_turns: Literal["allowed", "banned"] | None = None
    interactions: list[Interaction] = Field(default_factory=list)


class TripsSpec(TableSpec):
    """Where a table of trips is, and how to read it."""

    trips: Rows | None = None
    matrix: str | None = None
    mapping: str | None = None
    scale: Positive = 1.0
    repeated: Literal["refuse", "sum"] = "refuse"


class DemandSpec(TripsSpec):
    """The table [demand]."""

    trips: Annotated[
        Rows | None,
        Flag("The trip table, if it is not beside the network.", "FILE", accepts=Any, apart=True),
    ] = None
    elastic: Literal["linear", "exponential"] | None = None
    decay: Positive | None = None
    elastic_seed: Annotated[
        Seed | None,
        Flag(
            "Turn the fixed trips into random linear demand curves, as Lawphongpanich and Hearn "
            "do, with this seed.",
            "N",
            SOLVING,
        ),
    ] = None
    drop_unroutable: Annotated[
        bool,
        Flag(
            "Leave out trips that have an unknown zone or no route. By default they are an error.",
            spellings=("--drop-unroutable/--keep-unroutable",),
        ),
    ] = False


class ScenarioSpec(TripsSpec):
    """One scenario's table of trips, with its probability."""

    weight: Positive = 1.0
