"""What the city is after, and what its tolls must respect."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from secondbest.data.arrays import require_amounts
from secondbest.data.errors import InputError
from secondbest.data.network import Network

ObjectiveKind = Literal["time", "welfare", "revenue"]


@dataclass(frozen=True)
class Policy:
    """`max_flow` and `min_speed` are by link position. Revenue includes existing tolls.

    A link's speed is `speed_factor` · length / time. `max_cost_rise` is the share by which a trip's
    mean cost, in time with tolls, may exceed that without new tolls.
    """

    objective: ObjectiveKind = "time"
    min_revenue: float | None = None
    max_revenue: float | None = None
    max_flow: Mapping[int, float] = field(default_factory=dict)
    min_speed: Mapping[int, float] = field(default_factory=dict)
    max_cost_rise: float | None = None
    speed_factor: float = 60.0

    def __post_init__(self) -> None:
        if self.objective not in get_args(ObjectiveKind):
            kinds = ", ".join(f"'{kind}'" for kind in get_args(ObjectiveKind))
            raise InputError(f"objective should be {kinds}, not {self.objective!r}")
        for name in ("min_revenue", "max_revenue", "max_cost_rise"):
            require_amounts(getattr(self, name) or 0, name)
        for name in ("max_flow", "min_speed"):
            object.__setattr__(self, name, dict(getattr(self, name)))
            require_amounts(list(getattr(self, name).values()), name)
        if self.max_revenue is not None and (self.min_revenue or 0) > self.max_revenue:
            raise InputError(
                f"min_revenue, {self.min_revenue:g}, is above max_revenue, {self.max_revenue:g}"
            )

    @property
    def stated(self) -> bool:
        """Whether it asks for anything but the least travel time."""
        return self != Policy(speed_factor=self.speed_factor)

    def free_speeds(self, network: Network) -> dict[int, float]:
        """On an empty road, for each link with a `min_speed`."""
        if not self.min_speed:
            return {}
        if (length := network.length) is None:
            raise InputError("min_speed needs every link's length")
        free = network.times(np.zeros(network.size))
        for a in self.min_speed:
            if not (length[a] > 0 and free[a] > 0):
                raise InputError(f"{network.describe(a)} has no length or no time, so no speed")
        return {a: float(self.speed_factor * length[a] / free[a]) for a in self.min_speed}
