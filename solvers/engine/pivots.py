"""The equilibria without new tolls, on whose costs a demand that responds pivots.

Each is solved once, and shared by all forks of an engine. So that no answer depends on what was
solved before, these bases come at a few fixed accuracies, and each starts from a fixed point.
"""

import hashlib
from typing import TYPE_CHECKING, NamedTuple

from secondbest.data.arrays import Floats
from secondbest.data.instance.demand import Pivot
from secondbest.solvers.runtime.budget import Budget

if TYPE_CHECKING:
    from secondbest.solvers.engine.assignment import Engine

_GAPS = (1e-6, 1e-8, 1e-10, 1e-13)


class _Base(NamedTuple):
    """The least `cost` by OD pair, its `gap`, and whether the time limit cut its solve short."""

    cost: Floats
    gap: float
    cut_short: bool


class Pivots:
    """The demand around each table of trips. `engine` must solve at fixed demand."""

    def __init__(self, engine: "Engine") -> None:
        self._engine, self._problem = engine, engine.problem
        # Scenarios start from the roughest base of the problem's own trips.
        self._rough = engine
        self._own: dict[float, _Base] = {}
        self._scenarios: dict[tuple[bytes, float], _Base] = {}
        self._last: tuple[_Base, Pivot] | None = None

    @property
    def engine(self) -> "Engine":
        """An engine with the routes of the finest base of the problem's own trips."""
        return self._engine

    def around(self, trips: Floats | None, gap: float, budget: Budget) -> tuple[Pivot, float]:
        """Return the demand that pivots on these trips or the problem's, and its base's gap."""
        accuracy = next((each for each in _GAPS if each <= gap), _GAPS[-1])
        if trips is None:
            base, trips = self._own_base(accuracy, budget), self._problem.demand.trips
        else:
            base = self._scenario_base(trips, accuracy, budget)
        if self._last is None or self._last[0] is not base:
            self._last = base, Pivot(self._problem.markets, trips, base.cost)
        return self._last[1], base.gap

    def _own_base(self, accuracy: float, budget: Budget) -> _Base:
        """Solve the problem's own trips to this accuracy, by way of all the rougher ones."""
        for each in _GAPS[: _GAPS.index(accuracy) + 1]:
            if _needs_solving(self._own.get(each), budget):
                self._own[each] = _solved(self._engine, None, each, budget)
                if each == _GAPS[0]:
                    self._rough = self._engine.fork()
        return self._own[accuracy]

    def _scenario_base(self, trips: Floats, accuracy: float, budget: Budget) -> _Base:
        """Solve a scenario's trips to this accuracy."""
        key = hashlib.sha1(trips.tobytes(), usedforsecurity=False).digest(), accuracy
        if _needs_solving(self._scenarios.get(key), budget):
            self._own_base(_GAPS[0], budget)
            self._scenarios[key] = _solved(self._rough.fork(), trips, accuracy, budget)
        return self._scenarios[key]


def _needs_solving(base: _Base | None, budget: Budget) -> bool:
    """Say whether a base must be solved: it is missing, or there is now time to finish it."""
    return base is None or (base.cut_short and not budget.spent)


def _solved(engine: "Engine", trips: Floats | None, gap: float, budget: Budget) -> _Base:
    """Solve the equilibrium without new tolls."""
    state = engine.solve(trips=trips, gap=gap, budget=budget)
    return _Base(state.cost, state.gap, state.gap > gap and budget.spent)
