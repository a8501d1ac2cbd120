"""A class of drivers: those who share a value of time, a size of vehicle and any bans."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from secondbest.data.arrays import Floats, freeze, require_amounts
from secondbest.data.problem.response import Response


@dataclass(frozen=True, eq=False)
class DriverClass:
    """Drivers who weigh time + surcharge + `toll_factor` · toll / `value_of_time`.

    Attributes:
        name: Its own among the classes.
        value_of_time: Money per unit of time. By default the problem's.
        pce: One of its vehicles delays others as much as so many cars do.
        toll_factor: The share of a toll that it pays.
        banned: The positions of the links that it may not use.
        surcharge: By link, in time. By default the network's.
        group: The name of the whole, for a class that was cut from a distribution.
        response: How its trips respond to cost. By default as the problem's do.
        banned_in: By the name of a period, further links that it may not use then.

    Examples:
        >>> [each.name for each in sb.load("express-lane").classes if each.pce > 1]
        ['trucks']
    """

    name: str
    value_of_time: float | None = None
    pce: float = 1.0
    toll_factor: float = 1.0
    banned: tuple[int, ...] = ()
    surcharge: Floats | None = None
    group: str | None = None
    response: Response | None = field(default=None, metadata={"optional": True})
    banned_in: Mapping[str, tuple[int, ...]] | None = field(
        default=None, metadata={"optional": True}
    )

    def __post_init__(self) -> None:
        def where(_: int) -> str:
            return f"class '{self.name}'"

        if self.value_of_time is not None:
            require_amounts(self.value_of_time, "value_of_time", where, positive=True)
        require_amounts(self.pce, "pce", where, positive=True)
        require_amounts(self.toll_factor, "toll_factor", where)
        if self.surcharge is not None:
            freeze(self, "surcharge", self.surcharge)
            require_amounts(self.surcharge, "a surcharge", where)
