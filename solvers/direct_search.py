"""Methods `simplex` and `sorna`: searches that need only the criterion's values."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.stats import qmc

from secondbest.data.arrays import Floats
from secondbest.solvers import scanning, sensitivity, smoothing
from secondbest.solvers.budget import Budget, OutOfTime
from secondbest.solvers.criterion import Criterion
from secondbest.solvers.run import Found, Run
from secondbest.solvers.search import simplex, sorna
from secondbest.solvers.search.incumbent import Incumbent, Remembered

_WORK = 6e8
# Values this close, relatively, are equally good.
_EQUAL = 1e-7


def solve_simplex(run: Run) -> Found:
    """Scan the box, since a worst case can jump, then run the simplex from the best points."""
    hints = _hints(run)
    lower, upper = run.box(hints[:1])
    allowed = run.affordable(_WORK, 120, 1500 * lower.size)
    function = Remembered(run.criterion.fork(run.budget).value, lower, upper)
    best, converged = function.best, False
    with suppress(OutOfTime):
        scan = qmc.Halton(lower.size, rng=run.rng(5)).random(min(allowed // 6, 12 * lower.size))
        for point in (lower, *hints, upper, *(lower + (upper - lower) * scan)):
            function(point)
        run.record(best.value, evaluations=len(function.values))
        count = run.options.starts or (3 if allowed > 600 else 1)
        most = run.options.max_iterations or 2 * allowed // (3 * count)
        points, values = np.array(list(function.values)), np.array(list(function.values.values()))
        starts = _spread(points[np.argsort(values, kind="stable")], upper - lower, count)
        items = [{"start": s.tolist(), "upper": upper.tolist(), "most": most} for s in starts]
        for end in filter(None, run.tasks(_from_start, items)):
            converged |= end["converged"]
            best.offer(np.array(end["prices"]), end["value"])
            function.values[tuple(end["prices"])] = end["value"]
            run.record(end["value"], evaluations=end["evaluations"])
    limited = run.options.max_iterations is not None and not converged
    prices = _lowest_equal(function) if run.problem.band is not None else best.point
    return Found(prices, "limit" if limited else "local", iterations=len(run.history))


def solve_sorna(run: Run) -> Found:
    hints = _hints(run)
    lower, upper = run.box(hints[:1])
    criterion, best = run.criterion.fork(run.budget), Incumbent(lower)
    evaluations = run.options.max_iterations or run.affordable(_WORK, 120, 150 * lower.size)
    first = (run.problem.uncertainty is None and run.options.sample_size) or 500
    # Each step of the walk costs more in more dimensions, and one price leaves time for more.
    growth = (1, 4, 16, 64) if lower.size == 1 else (1, 4, 16)
    sizes = [first * factor for factor in growth] if criterion.sampled else [first]

    def report(prices: Floats, value: float, size: int) -> None:
        best.point = prices
        run.record(value, sample_size=size if criterion.sampled else None)

    def estimate(prices: Floats, size: int) -> tuple[float, float]:
        value, _, error = criterion.judge(prices, size)
        if not run.history:
            best.offer(prices, value)
        return value, error

    with suppress(OutOfTime):
        sorna.minimise(
            estimate,
            lower,
            upper,
            sizes=sizes,
            evaluations=max(evaluations, 12),
            rng=run.rng(6),
            explore=run.options.exploration or "direct",
            hints=tuple(hints),
            report=report,
        )
    prices = best.point
    if run.problem.band is not None:
        function = Remembered(criterion.value, lower, upper)
        function.best.point = prices
        with suppress(OutOfTime):
            function(prices)
        prices = _lowest_equal(function)
    return Found(prices, iterations=len(run.history))


def _hints(run: Run) -> list[Floats]:
    """Prices worth trying, of which the first is the best of a scan."""
    valleys = scanning.distinct(run, scanning.over_the_range(run), 6)
    informed = sensitivity.rough_prices(run), smoothing.marginal_prices(run.criterion)
    return [*(valley.point for valley in valleys), *run.hints, *informed]


def _spread(points: Floats, width: Floats, count: int) -> list[Floats]:
    """The first points that are not near an earlier one."""
    starts: list[Floats] = []
    for point in points:
        if len(starts) < count and all((abs(point - s) > 0.1 * width).any() for s in starts):
            starts.append(point)
    return starts


def _from_start(
    criterion: Criterion, item: dict[str, Any], budget: Budget
) -> dict[str, Any] | None:
    lower, converged = criterion.problem.scheme.lower, False
    function = Remembered(criterion.fork(budget).value, lower, np.array(item["upper"]))
    with suppress(OutOfTime):
        converged = simplex.minimise(
            function,
            np.array(item["start"]),
            size=0.05,
            unit=criterion.stake,
            tolerance=criterion.resolution,
            evaluations=item["most"],
        )
    if not function.values:
        return None
    ends = {"prices": function.best.point.tolist(), "value": function.best.value}
    return ends | {"converged": converged, "evaluations": len(function.values)}


def _lowest_equal(function: Remembered) -> Floats:
    """Of equally good prices the lowest: the lowest seen, with each then lowered by bisection."""
    level = function.best.value + _EQUAL * abs(function.best.value)
    equal = [point for point, value in function.values.items() if value <= level]
    prices = np.array(min(equal, key=sum)) if equal else function.best.point
    with suppress(OutOfTime):
        for p, width in enumerate(function.upper - function.lower):
            alone, low = np.arange(prices.size) == p, function.lower[p]
            # The bound first, and then a small step, which on a slope already fails.
            trials = [max(low, prices[p] - 1e-6 * width), low]
            while prices[p] - low > 2e-6 * width:
                trial = trials.pop() if trials else (low + prices[p]) / 2
                if function(np.where(alone, trial, prices)) <= level:
                    prices[p] = trial
                else:
                    low = trial
    return prices
