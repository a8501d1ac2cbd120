"""The expected objective over a set of demand scenarios."""

import copy
import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.instance import Instance
from secondbest.data.problem.uncertainty import DEFAULT_SAMPLE, Scenarios, tail_weights
from secondbest.data.schema.options import Options
from secondbest.solvers import effort
from secondbest.solvers.engine.assignment import DEFAULT_GAP
from secondbest.solvers.engine.states import Equilibrium
from secondbest.solvers.lower_level.assessment import TOO_LARGE, Assessment, Range
from secondbest.solvers.lower_level.baseline import USABLE_GAP
from secondbest.solvers.lower_level.interface import LowerLevel, Measure, Value, ValueAndGradient
from secondbest.solvers.lower_level.wardrop import Wardrop
from secondbest.solvers.results.parts import ScenarioOutcome
from secondbest.solvers.runtime.budget import Budget
from secondbest.solvers.runtime.executor import Executor

# Efficiency divides by what can be saved, taken as at least this share of the untolled time.
LEAST_SAVING = 1e-6
_GAP = 1e-12
# A neutral attitude is verified on so many equilibria in all, and at least so many a scenario.
_DRAWS, _LEAST_DRAWS = 40_000, 1000


class OverScenarios(LowerLevel):
    """Uncertain demand: the expected objective, or else minus the expected relative efficiency.

    With `cvar`, the expectation is over the worst scenarios alone.

    `each` is the lower level of one scenario, which follows the attitude to risk if its equilibria
    are many. This is ready for use once `on` has given it scenarios.
    """

    scenarios: Scenarios
    # By scenario: total times, and what it adds to the value, offset + scale · objective.
    untolled: Floats
    optimum: Floats
    # The least total time, net of any benefit of the trips.
    _least: Floats
    _savings: Floats
    _scale: Floats
    _offset: Floats

    def __init__(self, problem: Instance, each: Wardrop, options: Options) -> None:
        super().__init__(problem, each.baseline, options)
        self.each, self.engine = each, each.engine
        self.traits = each.traits

    def fork(self, budget: Budget) -> Self:
        other = copy.copy(self)
        other.each = self.each.fork(budget)
        other.engine, other.budget = other.each.engine, budget
        return other

    def on(self, scenarios: Scenarios, executor: Executor, budget: Budget) -> Self:
        """Return a copy for these scenarios, with each one's untolled and system-optimal time."""
        other = copy.copy(self)
        other.scenarios, other.traits = scenarios, replace(self.traits, exhaustive=False)
        other.name = hashlib.sha256(
            scenarios.trips.tobytes() + scenarios.weights.tobytes()
        ).hexdigest()
        rows = executor.complete(_baselines, other, other._chunks(), budget, other.name)
        table = np.concatenate(rows).T
        (other.untolled, other.optimum), (before, other._least) = table[:2], table[-2:]
        saving = np.maximum(before - other._least, LEAST_SAVING * other.untolled)
        # Efficiency is 1 − (T − optimum) / saving; a scenario without trips has T = 0.
        other._savings = np.where(saving > 0, saving, 1.0)
        other._scale, other._offset = scenarios.weights, np.zeros(len(scenarios))
        if self.problem.by_efficiency:
            other._scale = scenarios.weights / other._savings
            other._offset = -scenarios.weights - other._scale * other._least
            other.per_unit_time = 1 / self.baseline.saving
        return other

    def drawn(self, size: int, stream: list[int], executor: Executor, budget: Budget) -> Self:
        """Return a copy for a seeded sample."""
        problem, rng = self.problem, np.random.default_rng([self.options.seed, *stream])
        assert problem.uncertainty is not None
        return self.on(
            problem.uncertainty.sample(problem.demand.trips, size, rng), executor, budget
        )

    def whole(self, most: int, executor: Executor, budget: Budget) -> Self | None:
        """Return a copy for every scenario, or None if there are more than `most`."""
        if (support := self._support(most)) is None or len(support) > most:
            return None
        return self._on_all(support, executor, budget)

    def standard(
        self, size: int | None, executor: Executor, budget: Budget, otherwise: int = DEFAULT_SAMPLE
    ) -> Self:
        """Return a copy for every scenario, or for a sample if too many or `size` is given."""
        assert self.problem.uncertainty is not None
        scenarios, are_all = self.problem.uncertainty.listed_or_drawn(
            self.problem.demand.trips, size, self.options.seed, otherwise
        )
        return (self._on_all if are_all else self.on)(scenarios, executor, budget)

    def _support(self, most: int) -> Scenarios | None:
        """List all scenarios, or return None if that would pass `most`."""
        assert self.problem.uncertainty is not None
        return self.problem.uncertainty.support(self.problem.demand.trips, most)

    def _on_all(self, support: Scenarios, executor: Executor, budget: Budget) -> Self:
        """Return a copy for scenarios that are all there are."""
        other = self.on(support, executor, budget)
        other.traits = replace(other.traits, exhaustive=True)
        return other

    @property
    def demands(self) -> Floats:
        return self.scenarios.trips

    @property
    def probabilities(self) -> Floats:
        return self.scenarios.weights

    @property
    def measure(self) -> Measure:
        return self._scale, self._offset

    def measure_at(self, objectives: Floats, measure: Measure | None = None) -> Measure:
        scale, offset = measure or self.measure
        if self.problem.cvar is None:
            return scale, offset
        outcomes = (scale * objectives + offset) / self.probabilities
        in_tail = tail_weights(outcomes, self.probabilities, self.problem.cvar) / self.probabilities
        return scale * in_tail, offset * in_tail

    @property
    def bound(self) -> Value | None:
        if self.baseline.bound is None:
            return None
        return Value(
            self._combine(self._least - DEFAULT_GAP * self.optimum), self.traits.exhaustive
        )

    def evaluate(self, tolls: Floats, draws: int | None = None) -> Value:
        values = (self.each.evaluate_demand(tolls, trips, draws) for trips in self.scenarios.trips)
        amounts, exact, errors = zip(*values, strict=True)
        # Scenarios share their random numbers, so their errors add up.
        error = float(self._scale @ errors)
        return Value(self._combine(amounts), self.traits.exhaustive and all(exact), error)

    def gradient(self, tolls: Floats, gap: float) -> ValueAndGradient:
        scenarios = [self.gradient_at(state) for state in self.equilibria(tolls, gap)]
        values, (by_toll, curvature) = (
            np.array([s.value for s in scenarios]),
            np.zeros((2, tolls.size)),
        )
        for factor, scenario in zip(self.measure_at(values)[0], scenarios, strict=True):
            by_toll += factor * scenario.gradient
            curvature += factor * scenario.curvature
        return ValueAndGradient(self._combine(values), by_toll, curvature)

    def equilibria(self, tolls: Floats, gap: float = _GAP) -> Iterator[Equilibrium]:
        for trips in self.scenarios.trips:
            yield self.equilibrium(tolls, gap, trips)

    def converged_equilibria(self, tolls: Floats) -> Iterator[Equilibrium]:
        for trips in self.scenarios.trips:
            yield self.converged(tolls, trips)

    def by_scenario(self, tolls: Floats, executor: Executor, budget: Budget) -> Floats:
        """Return what the value would be if each scenario were certain."""
        objectives = np.concatenate(
            [part["objective"] for part in self._parts(tolls, executor, budget)]
        )
        return (self._scale * objectives + self._offset) / self.scenarios.weights

    def verify(self, tolls: Floats, executor: Executor) -> Assessment:
        return self._combined(tolls, self._parts(tolls, executor, self.budget))

    def warnings_at(self, tolls: Floats) -> list[str]:
        return self.each.warnings_at(tolls)

    def summarise(self, states: list[Equilibrium]) -> Assessment:
        cases = [Assessment.at(self.problem, state) for state in states]
        assessment = self._combined(
            states[0].tolls, [_summary(self.problem, cases, self.probabilities)]
        )
        assessment.finished = max(state.gap for state in states) <= USABLE_GAP
        return assessment

    def _combined(self, tolls: Floats, parts: list[dict[str, Any]]) -> Assessment:
        """Join the tasks' summaries. Flows and totals are means, and the gap is the largest."""
        weights = self.scenarios.weights
        objectives, times, best, worst, errors = (
            np.concatenate([p[key] for p in parts])
            for key in ("objective", "total", "best", "worst", "error")
        )
        vehicles, spent, time, cost, best_flow, worst_flow = (
            np.sum([p[key] for p in parts], axis=0)
            for key in ("vehicles", "spent", "time", "cost", "best_flow", "worst_flow")
        )
        gap, relative = (max(part[key] for part in parts) for key in ("gap", "relative_gap"))
        problem, trips, net_times = self.problem, weights @ self.scenarios.trips, times
        state = replace(
            Equilibrium.of(problem, tolls, vehicles, trips, cost, (gap, relative)), time=time
        )
        made = (self.scenarios.trips * problem.pair_period_weight).sum(axis=1)
        if problem.variable_demand:
            made, net_times = (np.concatenate([p[key] for p in parts]) for key in ("made", "net"))
            means = {key: np.sum([p[key] for p in parts], axis=0) for key in ("trips", "benefits")}
            state = replace(state, **means, demand_gap=max(part["demand_gap"] for part in parts))
        totals = float(weights @ times), problem.revenue(tolls, vehicles)
        assessment = Assessment(self._combine(objectives), state, *totals, spent=spent)
        efficiency = 1 - (net_times - self._least) / self._savings
        too_large = any(part.get("too_large") for part in parts)
        assessment.proven = self.traits.exhaustive and not errors.any() and not too_large
        assessment.finished = all(part["finished"] for part in parts)
        assessment.scenarios = [
            ScenarioOutcome(
                weight=weights[s],
                trips=made[s],
                total_time=times[s],
                untolled_total_time=self.untolled[s],
                optimum_total_time=self.optimum[s],
                efficiency=efficiency[s],
            )
            for s in range(len(weights))
        ]
        if too_large:
            assessment.notes.append(TOO_LARGE)
        elif (worst > best).any():
            ends = self._combine(best), self._combine(worst), best_flow, worst_flow
            sampled = (assessment.objective, float(self._scale @ errors)) if errors.any() else ()
            assessment.unique, assessment.range = (
                False,
                Range(self.options.risk or "prone", *ends, *sampled),
            )
        if not problem.user_classes.even:
            assessment.notes.append(
                "In the scenarios, the optimum is that of time counted in passenger-car "
                "equivalents, and the true optimum is at least as good."
            )
        if not self.traits.exhaustive:
            assessment.notes.append(
                f"Expectations are over a sample of {len(weights)} distinct scenarios."
            )
        return assessment

    def verify_each(self, tolls: Floats, rows: list[int], budget: Budget) -> list[Assessment]:
        """Verify each scenario in the range `rows`."""
        each, draws = self.each.fork(budget), max(_DRAWS // self.demand_count, _LEAST_DRAWS)
        return [each.verify_demand(tolls, t, draws) for t in self.scenarios.trips[slice(*rows)]]

    def _combine(self, objectives: Any) -> float:
        """Add up the scenarios' objectives into the value."""
        scale, offset = self.measure_at(np.asarray(objectives))
        return float(scale @ objectives + offset.sum())

    def _chunks(self) -> list[list[int]]:
        """Split the scenarios into ranges, one for each task."""
        work = self.baseline.engine.work * self.traits.work_factor
        size = effort.SCENARIOS_PER_TASK.evaluations(work)
        return [[first, first + size] for first in range(0, len(self.scenarios), size)]

    def _parts(self, tolls: Floats, executor: Executor, budget: Budget) -> list[dict[str, Any]]:
        """Verify all scenarios in tasks, and return each task's summary."""
        name = self.name + hashlib.sha256(tolls.tobytes()).hexdigest()
        return executor.complete(_outcomes, (self, tolls), self._chunks(), budget, name)


def _baselines(lower_level: OverScenarios, rows: list[int], budget: Budget) -> list[list[float]]:
    """Find the untolled and the system-optimal time of some scenarios, as one task.

    Where demand varies, each row goes on with the same two net of the benefit of the trips.
    """
    problem, optimum = lower_level.problem, lower_level.each.fork(budget)
    optimum.engine = lower_level.baseline.optimum_engine.fork()
    untolled, table = lower_level.verify_each(problem.fixed_tolls, rows, budget), []
    for case, trips in zip(untolled, lower_level.scenarios.trips[slice(*rows)], strict=True):
        both = case, Assessment.at(problem, optimum.converged(problem.fixed_tolls, trips))
        net = [each.net_time(problem) for each in both] if problem.variable_demand else []
        table.append([*(each.total_time for each in both), *net])
    return table


def _outcomes(
    shared: tuple[OverScenarios, Floats], rows: list[int], budget: Budget
) -> dict[str, Any]:
    """Verify some scenarios at given tolls, as one task."""
    lower_level, tolls = shared
    cases = lower_level.verify_each(tolls, rows, budget)
    return _summary(lower_level.problem, cases, lower_level.scenarios.weights[slice(*rows)])


def _summary(problem: Instance, cases: list[Assessment], weights: Floats) -> dict[str, Any]:
    """Sum up some scenarios as JSON: their totals one by one, and weighted sums of arrays."""
    ranges = [
        case.range
        or Range("prone", case.objective, case.objective, case.state.flow, case.state.flow)
        for case in cases
    ]
    outcomes = {
        "objective": [case.objective for case in cases],
        "total": [case.total_time for case in cases],
        "best": [spread.best for spread in ranges],
        "worst": [spread.worst for spread in ranges],
        "error": [spread.standard_error or 0.0 for spread in ranges],
        "too_large": any(TOO_LARGE in case.notes for case in cases),
        "gap": max(case.state.gap for case in cases),
        "relative_gap": max(case.state.relative_gap for case in cases),
        # A flow that an LP chose among many is not as fine as the engine's.
        "finished": all(case.state.gap <= DEFAULT_GAP or bool(case.range) for case in cases),
    }
    outcomes["spent"] = (weights @ [c.time_spent(problem) for c in cases]).tolist()
    arrays = ["vehicles", "time", "cost"]
    if problem.variable_demand:
        arrays += ["trips", "benefits"]
        outcomes["made"] = [
            float(np.sum(c.state.trips * problem.pair_period_weight)) for c in cases
        ]
        outcomes["net"] = [case.net_time(problem) for case in cases]
        outcomes["demand_gap"] = max(case.state.demand_gap for case in cases)
    for key in arrays:
        outcomes[key] = (weights @ [getattr(case.state, key) for case in cases]).tolist()
    for key in ("best_flow", "worst_flow"):
        outcomes[key] = (weights @ [getattr(spread, key) for spread in ranges]).tolist()
    return outcomes
