"""Charts of a result, and the performance profile of several comparisons."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from secondbest.data.errors import InputError
from secondbest.report.style import BLUE, GREY, INK, ORANGE, Plot, new_axes
from secondbest.solvers.results.parts import SweepPoint
from secondbest.solvers.results.result import Result


def plot_convergence(result: Result) -> Plot:
    """The verified objective at each step, the best so far, and any relaxation's value."""
    if not result.history:
        raise InputError("this result has no history to plot")
    figure, axes = new_axes("Step", "Objective")
    steps = np.arange(1, len(result.history) + 1)

    def column(name: str) -> Any:
        return np.array([row.get(name) for row in result.history], dtype=float)

    values = column("objective")
    best = np.fmin.accumulate(values)
    axes.plot(steps, values, "o", color=GREY, markersize=4, label="at this step")
    axes.step(
        steps,
        best,
        where="post",
        color=BLUE,
        marker="." if steps.size == 1 else "",
        label="best so far",
    )
    shown = [*best, np.median(values)]
    for name in ("master_objective", "relaxed_objective", "bound"):
        if np.isfinite(relaxed := column(name)).any():
            axes.plot(steps, relaxed, "--", color=ORANGE, label=name.replace("_", " "))
            shown += [np.nanmin(relaxed)]
    if result.untolled_objective is not None:
        axes.axhline(result.untolled_objective, color=INK, linewidth=0.8, label="no new tolls")
        shown.append(result.untolled_objective)
    # A few wild steps must not flatten the rest.
    margin = 0.08 * (np.ptp(shown) or abs(shown[0]) * 0.01 or 1)
    axes.set_ylim(min(shown) - margin, max(shown) + margin)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize="small")
    return figure


def plot_range(source: Result | Sequence[SweepPoint]) -> Plot:
    """Best, expected and worst against the toll, from `sweep` or a result written with `out`."""
    points, chosen, label = source, None, "Toll"
    if isinstance(source, Result):
        points, prices = source.sweep or (), list((source.prices or {}).values())
        chosen, label = (prices[0], label) if len(prices) == 1 else (1.0, "Multiple of these tolls")
    if not points or isinstance(points, Result):
        raise InputError("there is no sweep to plot; pass what secondbest.sweep returns")
    figure, axes = new_axes(label, "Objective")
    toll, best, expected, worst = np.array(
        [(p.toll, p.best, p.expected, p.worst) for p in points], dtype=float
    ).T
    axes.fill_between(toll, best, worst, color=GREY, alpha=0.3, linewidth=0)
    axes.plot(toll, worst, color=ORANGE, label="worst")
    if np.isfinite(expected).any():
        axes.plot(toll, expected, "--", color=INK, label="expected")
    axes.plot(toll, best, color=BLUE, label="best")
    if chosen is not None:
        axes.axvline(chosen, color=INK, linewidth=0.8, linestyle=":", label="this result")
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize="small")
    return figure


def plot_scenarios(result: Result) -> Plot:
    """Each demand scenario's share of the possible saving, against its number of trips."""
    if not result.scenarios:
        raise InputError("this result has no demand scenarios to plot")
    figure, axes = new_axes("Trips in the scenario", "Share of the possible saving")
    trips, share, weight = np.array([(s.trips, s.efficiency, s.weight) for s in result.scenarios]).T
    sizes = (80 if trips.size < 100 else 20) * weight / weight.max()
    axes.scatter(
        trips, share, sizes, color=BLUE, alpha=0.55, linewidths=0, label="a scenario, by its weight"
    )
    axes.axhline(weight @ share, color=ORANGE, label="expected")
    axes.xaxis.set_major_formatter("{x:,.9g}")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize="small")
    return figure


def plot_profile(comparisons: Iterable[Any], tolerance: float = 1e-5) -> Plot:
    """Dolan and Moré's performance profile over comparisons, one for each problem.

    A row has solved its problem if its objective is within `tolerance` of the best, relatively.
    """
    ratios, problems = defaultdict[str, list[float]](list), 0
    for problems, comparison in enumerate(comparisons, 1):  # noqa: B007
        rows = [row for row in comparison.rows if row.objective is not None]
        best = min((row.objective for row in rows), default=0.0)
        solved = [row for row in rows if row.objective <= best + tolerance * abs(best)]
        for row in comparison.rows:
            ratio = row.seconds / min(r.seconds for r in solved) if row in solved else np.inf
            ratios[" + ".join(filter(None, (row.method, row.solver)))].append(ratio)
    figure, axes = new_axes("Time, as a multiple of the fastest", "Share of problems solved")
    end = 2 * max((r for own in ratios.values() for r in own if np.isfinite(r)), default=1.0)
    for n, (name, own) in enumerate(ratios.items()):
        times = np.array([1, *sorted(r for r in own if np.isfinite(r)), end])
        shares = [sum(r <= time for r in own) / problems for time in times]
        axes.step(
            times,
            shares,
            where="post",
            linestyle=("-", "--", "-.")[n % 3],
            label=name.replace("$", r"\$"),
        )
    axes.set_xscale("log", base=2)
    axes.set_ylim(-0.03, 1.03)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside right upper", frameon=False, fontsize="small")
    return figure
