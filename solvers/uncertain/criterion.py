"""The expected objective over a set of demand scenarios."""

import copy
import hashlib
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.uncertainty import Scenario, Scenarios
from secondbest.solvers.budget import Budget
from secondbest.solvers.criterion import Assessment, Criterion, Slope
from secondbest.solvers.engine.assignment import DEFAULT_GAP, Equilibrium
from secondbest.solvers.executor import Executor

# Efficiency divides by what can be saved, taken as at least this share of the untolled time.
LEAST_SAVING = 1e-6
_GAP = 1e-12
_LISTED_SUPPORT, _DEFAULT_SAMPLE = 1000, 20
_WORK_PER_TASK = 4e6


class OverScenarios(Criterion):
    """The value is the expected objective, or else minus the expected relative efficiency.

    It is ready for use once `on` has given it scenarios.
    """

    scenarios: Scenarios
    # Whether the scenarios are all that there are.
    exhaustive: bool
    # By scenario: total times, and what it adds to the value, offset + scale · objective.
    untolled: Floats
    optimum: Floats
    _savings: Floats
    _scale: Floats
    _offset: Floats

    def on(self, scenarios: Scenarios, executor: Executor, budget: Budget) -> Self:
        """A copy for these scenarios, with each one's untolled and system-optimal time."""
        other = copy.copy(self)
        other.scenarios, other.exhaustive = scenarios, False
        other.name = hashlib.sha256(
            scenarios.trips.tobytes() + scenarios.weights.tobytes()
        ).hexdigest()
        rows = executor.complete(_baselines, other, other._chunks(), budget, other.name)
        other.untolled, other.optimum = np.concatenate(rows).T
        saving = np.maximum(other.untolled - other.optimum, LEAST_SAVING * other.untolled)
        # Efficiency is 1 − (T − optimum) / saving; a scenario without trips has T = 0.
        other._savings = np.where(saving > 0, saving, 1.0)
        other._scale, other._offset = scenarios.weights, np.zeros(len(scenarios))
        if self.problem.measure != "time":
            other._scale = scenarios.weights / other._savings
            other._offset = -scenarios.weights - other._scale * other.optimum
            other.per_unit_time = 1 / self.baseline.saving
        return other

    def drawn(self, size: int, stream: list[int], executor: Executor, budget: Budget) -> Self:
        """A copy for a seeded sample."""
        problem, rng = self.problem, np.random.default_rng([self.options.seed, *stream])
        assert problem.uncertainty is not None
        return self.on(
            problem.uncertainty.sample(problem.demand.trips, size, rng), executor, budget
        )

    def standard(
        self, size: int | None, executor: Executor, budget: Budget, otherwise: int = _DEFAULT_SAMPLE
    ) -> Self:
        """A copy for every scenario if they can be listed and no `size` is given; else a sample."""
        problem = self.problem
        assert problem.uncertainty is not None
        support = problem.uncertainty.support(problem.demand.trips, _LISTED_SUPPORT)
        if size or support is None:
            return self.drawn(size or otherwise, [7], executor, budget)
        other = self.on(support, executor, budget)
        other.exhaustive = True
        return other

    @property
    def equilibria(self) -> int:
        return len(self.scenarios)

    @property
    def exact(self) -> bool:
        return self.exhaustive

    @property
    def bound(self) -> float | None:
        if self.baseline.bound is None:
            return None
        return float(self._scale @ self.optimum * (1 - DEFAULT_GAP) + self._offset.sum())

    def value(self, prices: Floats) -> float:
        states = self.states(self.problem.tolls_at(prices))
        return self._combine([self.problem.objective(s.tolls, s.flow, s.trips) for s in states])

    def slope(self, prices: Floats, gap: float) -> Slope:
        slopes = [
            self._slope_at(state) for state in self.states(self.problem.tolls_at(prices), gap)
        ]
        values, gradients, curvatures = (np.array(column) for column in zip(*slopes, strict=True))
        return Slope(self._combine(values), self._scale @ gradients, self._scale @ curvatures)

    def states(
        self, tolls: Floats, gap: float = _GAP, rows: slice = slice(None)
    ) -> Iterator[Equilibrium]:
        for trips in self.scenarios.trips[rows]:
            yield self.equilibrium(tolls, gap, trips)

    def for_milp(self) -> list[Scenario]:
        terms = zip(self.states(self.problem.fixed_tolls), self._scale, self._offset, strict=True)
        return [
            Scenario(s.trips, s.flow, float(scale), float(offset)) for s, scale, offset in terms
        ]

    def by_scenario(self, tolls: Floats, executor: Executor, budget: Budget) -> Floats:
        """What the value would be if each scenario were certain."""
        objectives = np.concatenate(
            [part["objective"] for part in self._parts(tolls, executor, budget)]
        )
        return (self._scale * objectives + self._offset) / self.scenarios.weights

    def assess(self, tolls: Floats, executor: Executor) -> Assessment:
        """Flows, times and totals are means over the scenarios, and the gap is the largest."""
        weights = self.scenarios.weights
        parts = self._parts(tolls, executor, self.budget)
        objectives, times = (
            np.concatenate([p[key] for p in parts]) for key in ("objective", "total")
        )
        flow, time, cost = (
            np.sum([p[key] for p in parts], axis=0) for key in ("flow", "time", "cost")
        )
        gap = max(part["gap"] for part in parts)
        state = Equilibrium(tolls, flow, time, weights @ self.scenarios.trips, cost, gap, 0)
        found = Assessment(
            self._combine(objectives), state, float(weights @ times), float(tolls @ flow)
        )
        efficiency = 1 - (times - self.optimum) / self._savings
        found.proven, found.finished = self.exhaustive, gap <= DEFAULT_GAP
        columns = {
            "weight": weights,
            "trips": self.scenarios.trips.sum(axis=1),
            "total_time": times,
            "untolled_total_time": self.untolled,
            "optimum_total_time": self.optimum,
            "efficiency": efficiency,
        }
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        found.fields = {
            "efficiency": float(weights @ efficiency),
            "optimum_total_time": float(weights @ self.optimum),
            "scenarios": [dict(zip(columns, row, strict=True)) for row in rows],
        }
        if not self.exhaustive:
            found.notes.append(
                f"Expectations are over a sample of {len(weights)} distinct scenarios."
            )
        return found

    def assess_untolled(self, executor: Executor) -> Assessment:
        return self.assess(self.problem.fixed_tolls, executor)

    def _combine(self, objectives: Any) -> float:
        return float(self._scale @ objectives + self._offset.sum())

    def _chunks(self) -> list[list[int]]:
        size = int(np.clip(_WORK_PER_TASK // self.baseline.engine.work, 1, 50))
        return [[first, first + size] for first in range(0, len(self.scenarios), size)]

    def _parts(self, tolls: Floats, executor: Executor, budget: Budget) -> list[dict[str, Any]]:
        name = self.name + hashlib.sha256(tolls.tobytes()).hexdigest()
        return executor.complete(_outcomes, (self, tolls), self._chunks(), budget, name)


def _baselines(criterion: OverScenarios, rows: list[int], budget: Budget) -> list[list[float]]:
    selfish, altruistic = criterion.fork(budget), criterion.fork(budget)
    altruistic.engine = criterion.baseline.optimum_engine.fork()
    tolls = criterion.problem.fixed_tolls
    states = (c.states(tolls, rows=slice(*rows)) for c in (selfish, altruistic))
    return [
        [untolled.total_time, optimum.total_time] for untolled, optimum in zip(*states, strict=True)
    ]


def _outcomes(
    shared: tuple[OverScenarios, Floats], rows: list[int], budget: Budget
) -> dict[str, Any]:
    criterion, tolls = shared
    states = list(criterion.fork(budget).states(tolls, rows=slice(*rows)))
    weights = criterion.scenarios.weights[slice(*rows)]
    means = {
        key: (weights @ [getattr(s, key) for s in states]).tolist()
        for key in ("flow", "time", "cost")
    }
    return means | {
        "objective": [criterion.problem.objective(tolls, s.flow, s.trips) for s in states],
        "total": [state.total_time for state in states],
        "gap": max(state.gap for state in states),
    }
