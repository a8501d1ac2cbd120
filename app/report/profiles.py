"""Performance profiles: on what share of problems each contender is within so much of the best.

Dolan and Moré, "Benchmarking optimization software with performance profiles".
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator, PercentFormatter

from secondbest.data.errors import InputError
from secondbest.report.lettering import Lettering
from secondbest.report.style import Plot, add_legend, new_axes
from secondbest.solvers.results.comparison import Comparison, Row

Measure = Literal["time", "quality", "iterations"]
# A smaller share of the saving is lost in the equilibria's own gaps.
_LEAST_LOSS = 1e-8
_LABELS = {
    "time": "Time, as a multiple of the fastest",
    "iterations": "Iterations, as a multiple of the fewest",
    "quality": "Share of the best saving missed",
}


def plot_profile(
    comparisons: Comparison | Iterable[Comparison],
    tolerance: float = 1e-5,
    measure: Measure = "time",
    ax: Axes | None = None,
) -> Plot:
    """Plot the share of problems on which each contender is within so much of the best.

    Args:
        comparisons: One from `compare`, or several.
        tolerance: A row has solved its problem if it is this near the best, relatively.
        measure: "time" or "iterations", as a multiple of the least that solved the problem; or
            "quality", which is the share of the best row's saving that a row misses.
        ax: Matplotlib axes to draw in. By default a new figure is made.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> row = {"problem": "town", "method": "kkt", "status": "local", "objective": 31}
        >>> sb.plot_profile(sb.Comparison(rows=[row])).savefig("profile.png")
    """
    if measure not in _LABELS:
        raise InputError(f"measure should be 'time', 'quality' or 'iterations', not {measure!r}")
    problems, scores = profile(comparisons, tolerance, measure)
    timed = measure != "quality"
    # The legend has a line for each contender, and must fit beside the axes.
    size = 7.6, max(3.4, 0.6 + 0.22 * len(scores))
    title = "Share of problems solved" if timed else "Share of problems"
    figure, axes = new_axes(_LABELS[measure], title, size, ax)
    letters = Lettering(scores, 60)
    start = 1 if timed else _LEAST_LOSS
    end = max((2 * s for each in scores.values() for s in each if np.isfinite(s)), default=0)
    for n, (name, each) in enumerate(scores.items()):
        steps = [start, *sorted(s for s in each if np.isfinite(s)), max(end, 2 if timed else 1)]
        shares = [sum(score <= step for score in each) / problems for step in steps]
        # Lines often coincide, so each is a little thinner than the one under it.
        width = 1.2 + 2.4 * (1 - (n + 1) / len(scores))
        dashes = ("-", "--", "-.")[n % 3]
        axes.step(steps, shares, where="post", ls=dashes, lw=width, label=letters(name))
    axes.set_xscale("log", base=2 if timed else 10)
    axes.set_ylim(-0.03, 1.03)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_major_locator(LogLocator(2 if timed else 10, numticks=6))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    font, figure.key = {"family": letters.families, "size": "small"}, letters.key
    add_legend(axes, 1, "right upper", prop=font, handlelength=3)
    return figure


def profile(
    comparisons: Comparison | Iterable[Comparison], tolerance: float, measure: Measure
) -> tuple[int, dict[str, list[float]]]:
    """Return the number of problems, and each contender's scores on those that it met."""
    problems = defaultdict[tuple[int, str], list[Row]](list)
    solvers = defaultdict[str, set[str | None]](set)
    for n, comparison in enumerate(
        [comparisons] if isinstance(comparisons, Comparison) else comparisons
    ):
        for row in comparison.rows:
            problems[n, row.problem].append(row)
            solvers[row.model or row.method] |= {row.solver} - {None}
    scores = defaultdict[str, list[float]](list)
    for rows in problems.values():
        scored = _losses(rows) if measure == "quality" else _efforts(rows, tolerance, measure)
        for row, score in zip(rows, scored, strict=True):
            name = row.model or row.method
            # A row without an answer may not know its method's default solver.
            solver = row.solver or min(solvers[name], key=str, default=None)
            scores[f"{name} + {solver}" if solver else name].append(score)
    return len(problems), scores


def _objectives(rows: list[Row]) -> list[float]:
    """List the rows' objectives, with infinity where there is none."""
    return [np.inf if row.objective is None else row.objective for row in rows]


def _efforts(rows: list[Row], tolerance: float, measure: Measure) -> list[float]:
    """Score each row by its effort over the least, among those that reached the best value."""
    best = min(objectives := _objectives(rows))
    efforts = [
        (max(row.seconds or 0, 1e-6) if measure == "time" else max(row.iterations or 0, 1))
        if value < np.inf and value <= best + tolerance * abs(best)
        else np.inf
        for row, value in zip(rows, objectives, strict=True)
    ]
    return [each / min(efforts) if each < np.inf else each for each in efforts]


def _losses(rows: list[Row]) -> list[float]:
    """Score each row by the share of the best saving that it misses."""
    best = min(objectives := _objectives(rows))
    untolled = rows[objectives.index(best)].untolled_objective
    saving = 0.0 if untolled is None else untolled - best
    unit = saving if saving > 1e-6 * abs(best) else abs(best) or 1.0
    return [
        max((each - best) / unit, _LEAST_LOSS) if each < np.inf else each for each in objectives
    ]
