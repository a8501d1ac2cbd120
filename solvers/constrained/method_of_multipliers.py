"""The method of multipliers around the gradient search, for continuous prices under a policy.

A local run estimates the multipliers of the augmented Lagrangian. With those held fixed, the usual
search from many starts looks for a better local minimum. A second local run and Newton's steps then
meet the constraints there. For the method itself, see Nocedal and Wright, "Numerical Optimization"
(2006), chapter 17. The search between its runs is ours.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from secondbest.data.arrays import Flags, Floats
from secondbest.solvers import effort
from secondbest.solvers.constrained import restoration, sqp, surrogate
from secondbest.solvers.heuristics import multistart
from secondbest.solvers.heuristics.descending import (
    BUNDLE_SIZE,
    FAIR,
    FINE,
    FULL_SCHEDULE,
    ROUGH,
    Descender,
    rough_prices,
)
from secondbest.solvers.postprocess.finishing import effort_of
from secondbest.solvers.postprocess.min_revenue import min_revenue_tolls
from secondbest.solvers.run import FEASIBLE, Run
from secondbest.solvers.runtime.budget import OutOfTime
from secondbest.solvers.upper_level.augmented_lagrangian import (
    CLOSE,
    AugmentedLagrangian,
    ConstraintState,
)

_MOST_ROUNDS = 30
_SEARCHES = 3
_PUSHES = 12


@dataclass
class Answer:
    """Prices with their constraints' values, and the `upper_level` that has their multipliers."""

    state: ConstraintState
    upper_level: AugmentedLagrangian

    @property
    def rank(self) -> tuple[float, float]:
        """The key by which answers compare: first their violation, and then their objective."""
        return max(self.state.violation, FEASIBLE / 2), self.state.objective


class Search:
    """One run of the method. After `solve`, `best` is None only if time ran out at once."""

    def __init__(self, run: Run, upper_level: AugmentedLagrangian) -> None:
        self._run, self._upper_level, self._scheme = run, upper_level, upper_level.problem.scheme
        self.best: Answer | None = None
        self.effort, self.timed_out, self.limited = 0, False, False

    def solve(self) -> None:
        """Alternate the method of multipliers with wide searches, and keep the best answer."""
        run, scheme, constrained = self._run, self._scheme, bool(self._upper_level.units.size)
        try:
            self._offer(
                self._upper_level.fork(run.budget.with_grace(2)).evaluate_constraints(scheme.lower)
            )
            for hint in run.hints:
                self._offer(self._upper_level.fork(run.budget).evaluate_constraints(hint))
            hints = (
                [] if self._upper_level.follows_travel_time else self._starts_for_custom_objective()
            )
            if constrained:
                hints.append(self._run_multipliers(self._warm_start(*hints[:1]), scheme.upper, 0.3))
                if not scheme.selective:
                    self._finish(hints[-1], scheme.upper)
            for _ in range(_SEARCHES if constrained else 1):
                before = self.best
                prices = self._search_widely(hints, 0.55 if constrained else 0.85)
                upper = np.where((prices > 0) | (not scheme.selective), scheme.upper, 0)
                self._finish(
                    self._run_multipliers(prices, upper, 0.6) if constrained else prices, upper
                )
                if self._is_done(before):
                    break
                hints = [self.best.state.prices] if self.best else hints
            if constrained and sqp.applies_to(self._upper_level):
                self._refine()
        except OutOfTime:
            self.timed_out = True

    def _starts_for_custom_objective(self) -> list[Floats]:
        """Return starts that aim at the model's objective or at travel time, the best first."""
        quick, evaluator = (
            self._run.part(self._upper_level, 0.2),
            self._upper_level.fork(self._run.budget),
        )
        starts = [*surrogate.objective_starts(quick, self._upper_level), rough_prices(self._run)]
        return sorted(starts, key=evaluator.searched_value) if len(starts) > 1 else starts

    def _is_done(self, before: Answer | None) -> bool:
        """Say whether to stop. A large network stops at the first tolls that are feasible."""
        best, upper_level = self.best, self._upper_level
        if best is None or best.state.violation > FEASIBLE:
            return False
        if before is None or before.state.violation > FEASIBLE:
            return not upper_level.baseline.is_small
        gain = before.state.objective - best.state.objective
        return gain < 10 * FAIR * upper_level.objective_scale or not upper_level.baseline.is_small

    def _warm_start(self, start: Floats | None = None) -> Floats:
        """Minimise the penalty surrogate for each weight of the schedule, constraints included."""
        upper_level, prices = self._upper_level, self._scheme.lower if start is None else start
        for system_weight in Descender(upper_level, self._run.budget).stages(FULL_SCHEDULE):
            descender = Descender(upper_level, self._run.part(upper_level, 0.1).budget)
            with suppress(OutOfTime):
                prices = descender.descend(prices, system_weight, ROUGH, 20).point
                self._update(descender, prices)
        return prices

    def _search_widely(self, hints: list[Floats], share: float) -> Floats:
        """Search from many starts with the multipliers fixed, in a `share` of the time left."""
        run = self._run
        search = run.part(self._upper_level, share)
        search.hints = run.hints if self._scheme.selective else [*hints, *search.hints]
        outcome = multistart.solve(search)
        self.effort += effort_of(search)
        self.timed_out |= search.budget.spent
        self.limited = outcome.status == "limit"
        return outcome.prices

    def _run_multipliers(self, prices: Floats, upper: Floats, share: float) -> Floats:
        """Descend and update the multipliers in turn, until the constraints' residual is small."""
        run = self._run.part(self._upper_level, share)
        allowed, residual, spent = run.allowed(effort.MULTIPLIERS), 1.0, 0
        with suppress(OutOfTime):
            violations = self._upper_level.fork(run.budget).evaluate_constraints(prices).violations
            for _ in range(_MOST_ROUNDS):
                descender = Descender(self._upper_level, run.budget)
                tolerance = float(np.clip(residual**2 / 10, FINE, FAIR))
                max_evaluations = max(allowed // 10, 25)
                end = descender.descend(prices, 0, tolerance, max_evaluations, upper, BUNDLE_SIZE)
                # New multipliers that move nothing show a kink, where they would only drift.
                gain = (end.values[0] - end.value) / descender.upper_level.objective_scale
                stuck = (
                    spent
                    and gain <= tolerance
                    and (tolerance <= FINE or end.evaluations > BUNDLE_SIZE)
                )
                prices, spent = end.point, spent + end.evaluations
                if self._upper_level.program.counts_money:
                    prices = self._with_least_revenue(prices, upper)
                residual = self._update(descender, prices)
                now = self._upper_level.evaluate_constraints(prices)
                flat = (now.violations > CLOSE / 10) & np.isclose(
                    now.violations, violations, 0.02, 0
                )
                violations = now.violations
                if spent < allowed and flat.any() and residual > CLOSE:
                    prices = self._leave_plateau(now, flat, upper)
                if spent >= allowed or residual < (CLOSE if stuck else 1e-7):
                    break
        self.timed_out |= run.budget.spent
        return prices

    def _leave_plateau(self, now: ConstraintState, flat: Flags, upper: Floats) -> Floats:
        """Raise in growing steps the tolls on links whose violated constraint has no gradient."""
        upper_level, prices = self._upper_level, now.prices
        step, moved = upper_level.max_step / 8, now.prices
        for _ in range(_PUSHES):
            direction = upper_level.violation_direction(now, flat)
            prices = (prices + step * direction).clip(self._scheme.lower, upper)
            freed = flat & (
                upper_level.evaluate_constraints(prices).violations < 0.9 * now.violations
            )
            moved = np.where(upper_level.violation_direction(now, freed), prices, moved)
            if not (flat := flat & ~freed).any():
                break
            step = 1.5 * step
        return moved

    def _update(self, descender: Descender, prices: Floats) -> float:
        """Update the multipliers, in the descender's copy since its engine holds these prices."""
        assert isinstance(descender.upper_level, AugmentedLagrangian)
        self._upper_level = descender.upper_level
        return self._upper_level.update(prices)

    def _finish(self, prices: Floats, upper: Floats) -> None:
        """Drop negligible tolls, restore feasibility, and offer the answer.

        The order matters: dropping a toll afterwards would break a constraint that binds.
        """
        run, lower = self._run, self._scheme.lower
        prices = self._with_least_revenue(prices, upper)
        upper_level = self._upper_level.fork(run.budget.with_grace(3))
        self._offer(restoration.restored(upper_level, prices, lower, upper))
        if upper_level.multipliers.any():
            self._offer(restoration.restored(upper_level, prices, lower, upper, binding=True))

    def _refine(self) -> None:
        """Search on from the best answer, and keep the end only if it gains more than rounding."""
        if (best := self.best) is None:
            return
        scheme, prices = self._scheme, best.state.prices
        upper_level = best.upper_level.fork(self._run.budget)
        upper = np.where((prices > 0) | (not scheme.selective), scheme.upper, 0)
        end = sqp.refined(upper_level, prices, scheme.lower, upper)
        now = restoration.restored(upper_level, end, scheme.lower, upper)
        gain = best.state.objective - now.objective
        if best.state.violation > FEASIBLE or gain > 1e-7 * upper_level.objective_scale:
            self._offer(now)

    def _with_least_revenue(self, prices: Floats, upper: Floats) -> Floats:
        """Find the prices that give the same flows for the least revenue.

        No descent finds its way along that set of prices, where a cap on revenue has most to gain.
        """
        quiet = self._run.part(self._upper_level, 0.5)
        quiet.notes = []
        return min_revenue_tolls(quiet, prices, bounds=(self._scheme.lower, upper), part_way=False)

    def _offer(self, state: ConstraintState) -> None:
        """Record an answer, and keep it if it is the best so far."""
        answer = Answer(state, self._upper_level)
        if np.isfinite(state.objective + state.violation):
            self._run.record(state.objective, miss=state.violation)
        if self.best is None or answer.rank < self.best.rank:
            self.best = answer
