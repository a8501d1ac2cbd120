"""A stress test in a table, a tornado chart and a few sentences."""

from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from secondbest.data.errors import InputError, counted
from secondbest.report.effects import Effects
from secondbest.report.lettering import Lettering
from secondbest.report.measures import listed, number
from secondbest.report.style import BLUE, GREY, INK, ORANGE, Plot, add_legend, new_axes
from secondbest.report.tables import Table, is_broken
from secondbest.solvers.results.schemes import Scheme, Schemes


def verdict(schemes: Schemes) -> Iterator[str]:
    """Yield sentences on whether the scheme helps in every case. No case is called the best."""
    yield "The tolls are the same in every case. Each gain is against that case without new tolls."
    gains = _gains(schemes)
    if not gains:
        return
    first = _first(schemes)
    harmful = [f"“{name}”" for name, gain in gains.items() if gain < 0]
    idle = [f"“{name}”" for name, gain in gains.items() if not gain]
    if harmful or idle:
        yield "The scheme does not help in every case."
        yield from [f"It does harm in {listed(harmful)}."] if harmful else []
        yield from [f"It changes nothing in {listed(idle)}."] if idle else []
    elif len(gains) == len(schemes.rows):
        yield "The scheme still helps in every case."
    else:
        yield f"The scheme helps in the {counted(len(gains), 'case')} that could be worked out."
    low, high = (first.aim.measure(end(gains.values())) for end in (min, max))
    yield f"Its gain in {first.aim.name} runs from {low} to {high}{first.units.per}."
    for row in schemes.rows:
        if row.message:
            yield f"In “{row.name}”, {row.message.rstrip('.')}."
        if row.result and any(map(is_broken, row.result.constraints)):
            yield f"In “{row.name}” these tolls break a limit of the policy."


def cases(schemes: Schemes) -> Table:
    """Make the table with a row for each case."""
    if not (gains := _gains(schemes)):
        return Table([], [])
    first, rows = _first(schemes), [row for row in schemes.rows if row.result]
    measure, money = first.aim.measure, first.units.money
    results = [row.result for row in rows if row.result]
    columns = {
        "Case": [row.name for row in rows],
        measure.titled(f"Gain in {first.aim.name}"): [measure.bare(x, 4) for x in gains.values()],
        money.titled("Revenue"): [number(result.revenue, 4) for result in results],
    }
    if any(row.reoptimising_adds is not None for row in rows):
        columns["Re-optimising would add"] = [
            measure.bare(_reoptimising_gain(row), 3) for row in rows
        ]
    if appraisals := [result.appraisal for result in results if result.appraisal]:
        columns[money.titled("Net present value")] = [number(each.npv, 4) for each in appraisals]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), what="cases")


def plot_tornado(schemes: Schemes, ax: Axes | None = None) -> Plot:
    """Draw each case's gain as a bar from that of the study as stated, the widest key on top."""
    if (stated := (gains := _gains(schemes)).get(schemes.rows[0].name)) is None:
        raise InputError("there is nothing to plot: the study as it stands has no result")
    aim, rows = _first(schemes).aim, [row for row in schemes.rows[1:] if row.result]

    def swing(key: str | None) -> float:
        of_key = [stated, *(gains[row.name] for row in rows if row.key == key)]
        return max(of_key) - min(of_key)

    rows.sort(key=lambda row: (-swing(row.key), row.key, row.value))
    size, factor = (8, 1.4 + 0.35 * len(rows)), aim.measure.factor
    figure, axes = new_axes(aim.measure.titled(f"Gain in {aim.name}"), "", size, ax)
    letters = Lettering((row.name for row in rows), 40)
    for place, row in enumerate(rows):
        gain, further = factor * gains[row.name], factor * (_reoptimising_gain(row) or 0)
        axes.barh(
            -place, gain - factor * stated, 0.6, factor * stated, color=BLUE if gain > 0 else ORANGE
        )
        if row.reoptimising_adds is not None:
            style: dict[str, Any] = {
                "color": GREY,
                "markerfacecolor": INK,
                "markevery": [1],
                "marker": "D",
                "markersize": 5,
            }
            axes.plot(
                [gain, gain + further],
                [-place] * 2,
                label=None if place else "if re-optimised",
                **style,
            )
    axes.axvline(factor * stated, color=INK, linewidth=1, label="as stated")
    axes.axvline(0, color=ORANGE, linewidth=1, linestyle="--", label="no gain")
    axes.set_yticks(
        [-n for n in range(len(rows))], [letters(row.name) for row in rows], family=letters.families
    )
    axes.xaxis.set_major_formatter("{x:,.9g}")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.grid(axis="y", visible=False)
    axes.use_sticky_edges = False
    add_legend(axes, 3)
    figure.key = letters.key
    return figure


def _gains(schemes: Schemes) -> dict[str, float]:
    """Return the fall in the objective in each case that has a result, by its name."""
    return {row.name: Effects(row.result).gain or 0.0 for row in schemes.rows if row.result}


def _first(schemes: Schemes) -> Effects:
    """Return the first case that has a result, whose aim and units all share."""
    return next(Effects(row.result) for row in schemes.rows if row.result)


def _reoptimising_gain(row: Scheme) -> float | None:
    """Return what re-optimising would add, with zero for what is only a search's rounding."""
    if row.result is None or row.reoptimising_adds is None:
        return None
    return (
        row.reoptimising_adds if row.reoptimising_adds > 1e-7 * abs(row.result.objective) else 0.0
    )
