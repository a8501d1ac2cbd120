"""The tables of a study that hold the settings of single commands, such as [assign]."""

from typing import Annotated

from pydantic import Field

from secondbest.data.flags import (
    DRIVERS,
    Flag,
)
from secondbest.data.schema.options import Goal
from secondbest.data.validation import (
    Amount,
    Fraction,
    Strict,
)


class AssignSpec(Strict):
    """The table [assign]."""

    system_optimum: Annotated[
        bool,
        Flag(
            "Route the trips for the least total time, or let each driver choose, which is the "
            "default.",
            None,
            ("assign",),
            DRIVERS,
            spellings=("--system-optimum/--user-equilibrium",),
        ),
    ] = False
    gap: Annotated[
        Fraction,
        Flag(
            "Stop when drivers could save at most this share of their time by changing route. "
            "The default is 1e-10.",
            "G",
            ("assign",),
        ),
    ] = 1e-10


class EvaluateSpec(Strict):
    """The table [evaluate]."""

    tolls: Annotated[
        dict[str, Amount] | None,
        Flag(
            "The tolls, by link or by the name of a price, as in 12=3.9,cordon=3. Or give a "
            "saved result.",
            "TOLLS",
            ("evaluate", "export", "schemes"),
        ),
    ] = None
    expansions: Annotated[
        dict[str, Amount] | None,
        Flag("The capacity that each expansion adds, as in bridge=500.", "ADDED", ("evaluate",)),
    ] = None


class FirstBestSpec(Strict):
    """The table [first_best]."""

    goal: Annotated[
        Goal,
        Flag(
            "Which of the many first-best tolls to return: marginal costs (marginal, the "
            "default), the least revenue (min-revenue), the lowest highest toll (min-max), or "
            "the fewest tolled links (fewest-booths).",
            "GOAL",
            ("first-best",),
        ),
    ] = "marginal"


class CompareSpec(Strict):
    """The table [compare]."""

    methods: Annotated[
        list[str], Flag("The methods to compare, separated by commas.", "A,B", ("compare",))
    ] = Field(default_factory=lambda: ["sensitivity", "kkt"])
    solvers: Annotated[
        list[str], Flag("The solvers to compare, separated by commas.", "X,Y", ("compare",))
    ] = Field(default_factory=list)
