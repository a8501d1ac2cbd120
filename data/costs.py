"""Travel time on a link as a function of its own flow."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from secondbest.data.arrays import ALL, Flags, Floats, Index, freeze, one_each, require_amounts
from secondbest.data.errors import InputError


class Cost(ABC):
    """A cost function, written once for NumPy and Pyomo.

    Write `time` with arithmetic operators only, and index each parameter by `link`. It is called
    with an array of all flows, or with one Pyomo variable and that link's position. Time must be
    non-negative, and rise strictly with flow on every link that `rising` does not exempt.
    """

    @abstractmethod
    def time(self, flow: Any, link: Index = ALL) -> Any:
        """Travel time at `flow`."""

    def integral(self, flow: Any, link: Index = ALL) -> Any:
        """The integral of `time` from zero to `flow`; only some formulations need it."""
        raise InputError(
            f"this formulation needs {type(self).__name__}.integral; "
            "define it, or use method 'kkt' or 'sensitivity'"
        )

    def slope(self, flow: Floats) -> Floats:
        """The derivative of `time`. A complex step gives it to full precision."""
        step = 1e-30
        return np.imag(self.time(flow + 1j * step)) / step

    def rising(self, links: int) -> Flags:
        """Where time rises strictly with flow; elsewhere it is constant."""
        return np.ones(links, dtype=bool)


@dataclass(frozen=True, eq=False)
class PowerCost(Cost):
    """time = free + delay · (flow / capacity)^power, which covers BPR, affine and constant time."""

    free: Floats
    delay: Floats
    capacity: Floats
    power: Floats

    def __post_init__(self) -> None:
        size = np.size(self.free)
        for name in ("free", "delay", "capacity", "power"):
            values = one_each(getattr(self, name), size, name)
            require_amounts(values, name, lambda a: f"link {a + 1}", positive=name == "capacity")
            freeze(self, name, values)
        # One normal form for constant links spares every formula the case 0^0.
        constant = (self.power == 0) | (self.delay == 0)
        freeze(self, "free", self.free + np.where(constant, self.delay, 0))
        freeze(self, "delay", np.where(constant, 0, self.delay))
        freeze(self, "power", np.where(constant, 1, self.power))

    @classmethod
    def bpr(
        cls, free: ArrayLike, capacity: ArrayLike, b: ArrayLike = 0.15, power: ArrayLike = 4
    ) -> "PowerCost":
        """time = free · (1 + b · (flow / capacity)^power)."""
        time = np.asarray(free, dtype=float)
        return cls(time, time * np.asarray(b, float), np.asarray(capacity), np.asarray(power))

    @classmethod
    def affine(cls, free: ArrayLike, slope: ArrayLike) -> "PowerCost":
        """time = free + slope · flow."""
        return cls(np.asarray(free), np.asarray(slope), np.array(1.0), np.array(1.0))

    def time(self, flow: Any, link: Index = ALL) -> Any:
        return self.free[link] + self._delay(flow, link)

    def integral(self, flow: Any, link: Index = ALL) -> Any:
        power, capacity = self.power[link] + 1, self.capacity[link]
        area = self.delay[link] * capacity / power
        return self.free[link] * flow + area * (flow / capacity) ** power

    def slope(self, flow: Floats) -> Floats:
        # The floor keeps the slope finite at zero flow when the power is below one.
        load = np.maximum(flow / self.capacity, 1e-12)
        return self.delay * self.power / self.capacity * load ** (self.power - 1)

    def rising(self, links: int) -> Flags:
        return self.delay > 0

    def _delay(self, flow: Any, link: Index) -> Any:
        if isinstance(link, int) and self.delay[link] == 0:
            return 0.0
        return self.delay[link] * (flow / self.capacity[link]) ** self.power[link]
