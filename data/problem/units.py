"""The units in which people read a result. Its fields stay in those of the input."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, StringConstraints

from secondbest.data.flags import (
    RUNNING,
    Flag,
)
from secondbest.data.problem.unit_names import MINUTES, known
from secondbest.data.validation import Strict


def _short_name(unit: Any) -> Any:
    """Turn any spelling of a unit of time into its short name."""
    return (isinstance(unit, str) and known(unit, MINUTES)) or unit


TimeUnit = Annotated[Literal["s", "min", "h"], BeforeValidator(_short_name)]
Word = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=40)]


class Units(Strict):
    """The units of reports. `money` is a sign or a code, and `per` what the trips cover."""

    time: Annotated[
        TimeUnit | None,
        Flag("The unit of the input's times: s, min or h.", "UNIT", name="time_unit"),
    ] = None
    money: Annotated[
        Word | None,
        Flag(
            "The sign or code of the input's money, such as EUR.",
            "UNIT",
            RUNNING,
            name="money_unit",
        ),
    ] = None
    per: Word | None = None

    @property
    def minutes(self) -> float | None:
        """The minutes in one unit of time."""
        return None if self.time is None else MINUTES[self.time][0]
