"""Method `sensitivity`: gradient search on the engine, from several starts."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.solvers import scanning, smoothing
from secondbest.solvers.budget import Budget, OutOfTime
from secondbest.solvers.criterion import Criterion, Slope
from secondbest.solvers.run import Found, Run, progress
from secondbest.solvers.search.descent import Descent, descend
from secondbest.solvers.search.incumbent import Incumbent

# Routes from the system optimum down to the true objective, as stages of altruism.
FULL_ROUTE, SHORT_ROUTE = (1.0, 0.5, 0.2, 0.05), (0.5, 0.1)
# Tolerances, as shares of what tolls can save.
ROUGH, FAIR, FINE = 1e-3, 1e-5, 1e-10
_STARTS_PER_ROUND = 4
_IDLE_ROUNDS = 4
_VALLEYS, _RESCANS = 7, 5
_WORK = 4.5e8


class Descender:
    """Descents on a criterion and on its smooth stand-ins, counting the equilibria they take."""

    def __init__(self, criterion: Criterion, budget: Budget) -> None:
        self.criterion = criterion.fork(budget)
        problem, untolled = criterion.problem, criterion.baseline.untolled
        self.lower, self.upper = problem.scheme.lower, problem.scheme.most
        self.evaluations = 0
        self.smooth_best = Incumbent(self.lower)
        self._paid = float(untolled.cost @ untolled.trips) or 1.0
        self.reach = (
            criterion.baseline.untolled.trip_time
            * problem.value_of_time
            / 8
            / problem.price_factors
        )

    def function(self, altruism: float) -> Any:
        """The stand-in at this altruism, or the criterion itself at 0, in `descend`'s form."""
        criterion = self.criterion
        target = (
            smoothing.Smoothed(criterion, altruism, self.smooth_best) if altruism else criterion
        )
        unit = self._paid * (1.0 if altruism else criterion.per_unit_time)

        def slope(prices: Floats, error: float) -> Slope:
            self.evaluations += 2 if 0 < altruism < 1 else 1
            return target.slope(prices, float(np.clip(error / unit, 1e-13, 1e-5)))

        return slope

    def value_of(self, end: Descent) -> float:
        """A descent's values come from loose gaps, so where it is cheap its end is judged anew."""
        with suppress(OutOfTime):
            return self.criterion.value(end.point) if self.criterion.small else end.value
        return end.value

    def stages(self, route: Sequence[float]) -> Sequence[float]:
        return route if smoothing.applies_to(self.criterion.problem) else ()

    def descend(
        self, start: Floats, altruism: float, share: float, most: int, upper: Floats | None = None
    ) -> Descent:
        stake = self.criterion.baseline.saving * (1.0 if altruism else self.criterion.per_unit_time)
        return descend(
            self.function(altruism),
            start,
            self.lower,
            self.upper if upper is None else upper,
            reach=self.reach,
            tolerance=share * stake,
            evaluations=most,
        )


def solve(run: Run) -> Found:
    """Informed starts, rounds of starts near the best, the valleys of scans, and a polish."""
    options, best = run.options, Incumbent(run.problem.scheme.lower)
    allowed = run.affordable(_WORK, 200, 6000)
    most = options.max_iterations or int(np.clip(allowed // 5, 60, 150))
    queue, made, spent, idle = _informed_starts(run), 0, 0, 0
    while not run.budget.spent and not run.meets_bound(best.value):
        left = options.starts - made if options.starts else (allowed - spent) // (most + 100)
        if made and (left < 1 or (idle >= _IDLE_ROUNDS and not options.starts)):
            break
        queue = queue or [_near(run, best.point, made + n) for n in range(_STARTS_PER_ROUND)]
        batch, queue = queue[: max(left, 1)], queue[max(left, 1) :]
        before = best.value
        spent += _run_starts(run, batch, most, best)
        made += len(batch)
        idle = 0 if best.value < before - FAIR * run.criterion.stake else idle + 1
    _try_valleys(run, partial(scanning.over_the_range, run), most, best)
    for _ in range(_RESCANS * (best.point.size > 1)):
        lines = scanning.through(run, best.point)
        if not _try_valleys(run, partial(scanning.scan, run, lines), most, best):
            break
    converged = polish(run, best, options.max_iterations or 2 * most)
    limited = options.max_iterations is not None and not converged
    return Found(best.point, "limit" if limited else "local", iterations=made)


def rough_prices(run: Run) -> Floats:
    """A start for other searches: continuous prices for rational drivers at mean demand."""
    plain = Criterion(run.problem.at_mean_demand, run.baseline, run.options)
    start = {"prices": plain.problem.scheme.lower.tolist(), "route": FULL_ROUTE}
    return np.array(_from_start(plain, start | {"most": 60}, run.budget)["prices"])


def polish(run: Run, best: Incumbent, most: int, upper: Floats | None = None) -> bool:
    """Descend from the best point at the finest tolerance. Returns whether that converged."""
    with suppress(OutOfTime):
        descender = Descender(run.criterion, run.budget)
        found = descender.descend(best.point, 0, FINE, most, upper)
        # On a large network, the polished value is the first one at a fine gap.
        if run.criterion.small and best.value < np.inf:
            best.offer(found.point, descender.value_of(found))
        else:
            best.point, best.value = found.point, found.value
        run.record(best.value)
        return found.converged
    return False


def _try_valleys(run: Run, scan: Callable[[], list[Incumbent]], most: int, best: Incumbent) -> bool:
    """Descend from the best valleys of a scan. Returns whether that gained anything."""
    if run.budget.spent or run.meets_bound(best.value):
        return False
    before, stake, valleys = best.value, run.criterion.stake, scan()
    if best.point.size <= 2:
        starts = scanning.distinct(run, [best, *valleys], _VALLEYS)[1:]
    else:
        # With more prices a descent is dear, so a valley must be deeper than the best already.
        starts = [valley for valley in valleys[:1] if valley.value < before - FAIR * stake]
    if valleys and valleys[0].value < before - 10 * FINE * stake:
        best.offer(valleys[0].point, valleys[0].value)
    _run_starts(
        run, [{"prices": start.point.tolist(), "route": ()} for start in starts], most, best
    )
    return best.value < before - FAIR * stake


def _informed_starts(run: Run) -> list[dict[str, Any]]:
    least, marginal = run.problem.scheme.lower, smoothing.marginal_prices(run.criterion)
    starts = [(least, FULL_ROUTE), (least, SHORT_ROUTE), (least, ()), (marginal, (0.2,))]
    if not smoothing.applies_to(run.problem):
        starts = [(least, ()), (marginal, ()), (marginal / 2, ())]
    starts = [(hint, ()) for hint in run.hints] + starts
    return [{"prices": prices.tolist(), "route": route} for prices, route in starts]


def _near(run: Run, best: Floats, number: int) -> dict[str, Any]:
    """Some prices drawn afresh on the scale of the best and the marginal ones, the rest kept."""
    rng, scheme = run.rng(1, number), run.problem.scheme
    size = np.maximum(best, smoothing.marginal_prices(run.criterion)) + best.mean()
    size = np.where(size > 0, size, run.baseline.price_caps(run.problem))
    fresh = rng.uniform(scheme.lower, np.clip(size, scheme.lower, scheme.upper))
    redrawn = rng.random(best.size) < max(rng.uniform(0.05, 0.4), 1 / best.size)
    prices = np.where(redrawn, fresh * rng.uniform(), best).clip(scheme.lower, scheme.upper)
    return {"prices": prices.tolist(), "route": [(0.1, 0.02), (), (0.3, 0.05), (0.02,)][number % 4]}


def _run_starts(run: Run, starts: list[dict[str, Any]], most: int, best: Incumbent) -> int:
    """Offer each start's end to `best`, and return the evaluations that they took."""
    items = [start | {"most": most} for start in starts]
    ends = [end for end in run.tasks(_from_start, items) if end]
    for end in ends:
        if end["value"] is not None:
            best.offer(np.array(end["prices"]), end["value"])
            run.record(end["value"], evaluations=end["evaluations"])
    if ends and best.value == np.inf:
        best.point = np.array(ends[0]["prices"])
    return sum(end["evaluations"] for end in ends)


def _from_start(criterion: Criterion, start: dict[str, Any], budget: Budget) -> dict[str, Any]:
    descender, prices, value = Descender(criterion, budget), np.array(start["prices"]), None
    try:
        for altruism in descender.stages(start["route"]):
            prices = descender.descend(prices, altruism, ROUGH, min(20, start["most"])).point
            progress.info("smooth stage: objective %.10g", descender.smooth_best.value)
        found = descender.descend(prices, 0, FAIR, start["most"])
        prices, value = found.point, descender.value_of(found)
    except OutOfTime:
        prices = descender.smooth_best.point
    return {"prices": prices.tolist(), "value": value, "evaluations": descender.evaluations}
