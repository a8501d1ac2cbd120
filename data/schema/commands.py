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
            "Route for the least total time.",
            None,
            ("assign",),
            DRIVERS,
            spellings=("--system-optimum/--user-equilibrium",),
        ),
    ] = False
    gap: Annotated[
        Fraction, Flag("The relative gap to reach; 1e-10 by default.", "G", ("assign",))
    ] = 1e-10


class EvaluateSpec(Strict):
    """The table [evaluate]."""

    tolls: Annotated[
        dict[str, Amount] | None,
        Flag(
            "LINK=AMOUNT,PRICE=AMOUNT,... or a saved result.",
            "TOLLS",
            ("evaluate", "export", "schemes"),
        ),
    ] = None
    expansions: Annotated[
        dict[str, Amount] | None,
        Flag("The capacity added: NAME=AMOUNT,...", "ADDED", ("evaluate",)),
    ] = None


class FirstBestSpec(Strict):
    """The table [first_best]."""

    goal: Annotated[
        Goal,
        Flag("marginal (default), min-revenue, min-max or fewest-booths.", "GOAL", ("first-best",)),
    ] = "marginal"


class CompareSpec(Strict):
    """The table [compare]."""

    methods: Annotated[list[str], Flag("The methods to compare.", "A,B", ("compare",))] = Field(
        default_factory=lambda: ["sensitivity", "kkt"]
    )
    solvers: Annotated[list[str], Flag("The solvers to compare.", "X,Y", ("compare",))] = Field(
        default_factory=list
    )
