"""A period of the day, which has trips and an equilibrium of its own."""

from dataclasses import dataclass, field

from secondbest.data.arrays import Floats, freeze, require_amounts
from secondbest.data.problem.costs import PowerCost


@dataclass(frozen=True, eq=False)
class Period:
    """A part of the day, with an equilibrium of its own.

    Attributes:
        name: Its own among the periods.
        weight: How often it counts in the totals.
        capacity_factor: On the capacities: one number, or one for each link.
        value_of_time: In place of the problem's, for the classes that have none of their own.
        closed: The positions of the links that nobody may use in it.
        cost: The cost function of the user's own links in it, in place of the network's.

    Examples:
        >>> {each.name: each.weight for each in sb.load("express-lane").periods}
        {'peak': 3.0, 'off-peak': 10.0}
    """

    name: str
    weight: float = 1.0
    capacity_factor: Floats | float = 1.0
    value_of_time: float | None = field(default=None, metadata={"optional": True})
    closed: tuple[int, ...] | None = field(default=None, metadata={"optional": True})
    cost: PowerCost | None = field(default=None, metadata={"optional": True})

    def __post_init__(self) -> None:
        freeze(self, "capacity_factor", self.capacity_factor)
        for name in ("weight", "capacity_factor", "value_of_time"):
            if (amount := getattr(self, name)) is not None:
                require_amounts(amount, name, lambda _: f"period '{self.name}'", positive=True)
