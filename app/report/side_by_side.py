"""Several schemes in one table, one chart and a few sentences."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from secondbest.data.errors import InputError
from secondbest.report import stress
from secondbest.report.comparability import first_difference, same_outcome
from secondbest.report.effects import Effects
from secondbest.report.lettering import Lettering
from secondbest.report.measures import Measure, listed, number, roughly
from secondbest.report.style import BLUE, GREY, INK, ORANGE, Plot, figure_of, styled
from secondbest.report.summary import gainers_and_losers
from secondbest.report.tables import Table, terms_of
from secondbest.solvers.results.schemes import Schemes

# The most schemes that a page shows in full.
COLUMNS = 6
_GAINS = {
    "Time saved": "time saved",
    "Net benefit gained": "gain in net benefit",
    "Welfare gained": "gain in welfare",
}
_SURE = {"optimal": "proven best", "local": "best found", "limit": "stopped early"}


def solved(schemes: Schemes) -> dict[str, Effects]:
    """Return the effects of each scheme that has a result, by its name."""
    return {row.name: Effects(row.result) for row in schemes.rows if row.result}


def alike(schemes: Schemes) -> bool:
    """Say whether there are results, and they can stand on one scale."""
    units = [effects.units for effects in solved(schemes).values()]
    return len({(each.total.unit, each.money.unit, each.per) for each in units}) == 1


def warnings(schemes: Schemes) -> list[str]:
    """List the schemes' warnings on their input, each once."""
    return list(dict.fromkeys(w for effects in solved(schemes).values() for w in effects.warnings))


def verdict(schemes: Schemes) -> Iterator[str]:
    """Yield sentences on which schemes lead, which do harm, and which have no answer."""
    all_of = solved(schemes)
    if schemes.varied:
        yield f"Each scheme has the best tolls that were found for one value of {schemes.varied}."
    if all_of and not alike(schemes):
        yield "The schemes are in different units, so their figures cannot be compared."
    elif difference := first_difference([effects.result for effects in all_of.values()]):
        yield (
            f"The schemes differ in {difference}, and not only in their tolls, so none is named "
            "the best. Each gain is against the scheme's own study without new tolls."
        )
    elif all_of:
        yield from _leaders(all_of)
    if harmful := [name for name, gain in _gains(all_of).items() if gain < 0]:
        verb = "makes" if len(harmful) == 1 else "make"
        yield f"{_quoted(harmful)} {verb} traffic worse than it is today."
    if schemes.varied and len(all_of) > 1 and same_outcome([e.result for e in all_of.values()]):
        yield f"These values of {schemes.varied} all give the same tolls and the same traffic."
    for row in schemes.rows:
        if row.message:
            yield f"“{row.name}” has no answer: {row.message.rstrip('.')}."


def outcomes(schemes: Schemes) -> Table:
    """Make the table with a row of figures for each scheme."""
    all_of, same = solved(schemes), alike(schemes)
    first = next(iter(all_of.values()), None)
    aims = [
        effects.aim
        for effects in all_of.values()
        if effects.has_own_aim and effects.kind != "revenue"
    ]
    with_aim = bool(aims) and len({(aim.name, aim.measure.unit) for aim in aims}) == 1
    header = [
        "Scheme",
        "Tolls are",
        "Tolled links",
        _gain_name(all_of),
        "Share of the possible saving",
    ]
    header += ["Revenue", "Trips dearer"]
    if first and same:
        header[3], header[5] = (
            first.units.total.titled(header[3]),
            first.units.money.titled(header[5]),
        )
    builds = first and any(effects.result.expansions for effects in all_of.values())
    if first and builds:
        header.append(first.units.money.titled("Investment") if same else "Investment")
    header += [aims[0].measure.titled(f"Gain in {aims[0].name}")] if with_aim else []

    def amount(measure: Measure, value: float | None) -> str:
        return measure.bare(value, 4) if same or value is None else measure(value, 4)

    rows = []
    for row in schemes.rows:
        if (effects := all_of.get(row.name)) is None:
            rows.append([row.name, "not found", *"–" * (len(header) - 2)])
            continue
        result, share = effects.result, effects.result.efficiency
        dearer = (
            result.cost_changes and result.trips and gainers_and_losers(effects)[1] / result.trips
        )
        cells = [
            row.name,
            _SURE[result.status] if result.command in ("solve", "first-best") else "given",
            len(effects.new_tolls),
            amount(effects.units.total, _gain(effects)),
            "–" if share is None else roughly(share) if share > 1e-5 else "none",
            amount(effects.units.money, result.revenue),
            roughly(dearer) if isinstance(dearer, float) else "–",
        ]
        cells += [amount(effects.units.money, result.investment or 0)] if builds else []
        aimed = (
            effects.aim.measure.bare(effects.gain, 4)
            if effects.aim.name in [a.name for a in aims]
            else "–"
        )
        rows.append(cells + ([aimed] if with_aim else []))
    return Table(header, rows, 2, "schemes")


def prices(schemes: Schemes) -> Table:
    """Make the table of each price in each scheme."""
    by_scheme = {name: _amounts(effects) for name, effects in solved(schemes).items()}
    return _across("Price or link", by_scheme, "prices")


def classes(schemes: Schemes) -> Table:
    """Make the table of each class's change in cost in each scheme."""
    by_scheme = {
        name: {
            c.name: ("+" if (c.cost_change or 0) > 0 else "")
            + effects.units.trip(c.cost_change or 0)
            for c in effects.result.classes or ()
        }
        for name, effects in solved(schemes).items()
    }
    return _across("Class", {name: cells for name, cells in by_scheme.items() if cells}, "classes")


def plot_schemes(schemes: Schemes, ax: Axes | Sequence[Axes] | None = None) -> Plot:
    """Plot what each scheme gains and collects: as bars, or as curves if a key was varied.

    Args:
        schemes: What `schemes` gives. A stress test is drawn as a tornado chart.
        ax: Matplotlib axes for the gain, or a pair for the gain and the revenue. By default a new
            figure is made.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> sb.plot_schemes(sb.schemes("two-arc", vary="max-toll=0,1")).savefig("curve.png")
    """
    panels = [ax] if isinstance(ax, Axes) else [] if ax is None else list(ax)
    if schemes.stress_test:
        return stress.plot_tornado(schemes, *panels[:1])
    if not alike(schemes):
        raise InputError("there is nothing to plot: no scheme has a result, or their units differ")
    all_of = solved(schemes)
    units = next(iter(all_of.values())).units
    titles = units.total.titled(_gain_name(all_of)), units.money.titled("Revenue")
    gains = _gains(all_of)
    revenues = {name: effects.result.revenue for name, effects in all_of.items()}
    if not panels:
        size = 9, 3.4 if schemes.varied else 1 + 0.4 * len(all_of)
        panels = list(
            Plot(figsize=size, layout="constrained").subplots(1, 2, sharey=not schemes.varied)
        )
    figure = figure_of(panels[0])
    draw = _curves if schemes.varied else _bars
    for axes, title, amounts in zip(panels, titles, (gains, revenues), strict=False):
        figure.key = draw(axes, schemes, title, amounts).key
    return figure


def _bars(axes: Axes, _: Schemes, title: str, amounts: dict[str, float]) -> Lettering:
    """Draw one figure of each scheme as a bar."""
    letters, values = Lettering(amounts, 30), list(amounts.values())
    styled(axes, title, "")
    colours = [GREY if title.startswith("Revenue") else BLUE if x >= 0 else ORANGE for x in values]
    bars = axes.barh(-np.arange(len(values)), values, 0.6, color=colours)
    axes.bar_label(bars, [number(x, 3) for x in values], padding=3, size="small")
    axes.set_yticks(-np.arange(len(values)), list(map(letters, amounts)), family=letters.families)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.xaxis.set_major_formatter("{x:,.9g}")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.margins(x=0.2)
    axes.grid(axis="y", visible=False)
    return letters


def _curves(axes: Axes, schemes: Schemes, title: str, amounts: dict[str, float]) -> Lettering:
    """Draw one figure against the varied value, with a line for each study."""
    studies = list(dict.fromkeys(row.study for row in schemes.rows))
    letters = Lettering([*studies, schemes.varied or ""], 60)
    styled(axes, "", title).set_xlabel(letters(schemes.varied or ""), family=letters.families)
    for study in studies:
        rows = [row for row in schemes.rows if row.study == study and row.name in amounts]
        points = sorted((row.value or 0, amounts[row.name]) for row in rows)
        axes.plot(*np.reshape(points, (-1, 2)).T, "o-", label=letters(study))
    whole = all(float(row.value or 0).is_integer() for row in schemes.rows)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=whole, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter("{x:,.9g}")
    axes.axhline(0, color=INK, linewidth=0.8)
    if len(studies) > 1:
        axes.legend(frameon=False, prop={"family": letters.families, "size": "small"})
    return letters


def _leaders(all_of: dict[str, Effects]) -> Iterator[str]:
    """Yield sentences on the schemes that gain most and collect most."""
    units = next(iter(all_of.values())).units
    gains = _gains(all_of)
    if (most := max(gains.values())) > 0:
        best = [name for name, gain in gains.items() if gain >= (1 - 1e-4) * most]
        amount = all_of[best[0]].units.total(_gain(all_of[best[0]]) or 0)
        what = _GAINS[_gain_name(all_of)]
        yield f"The most {what} is {amount}{units.per}, by {_quoted(best)}."
    else:
        yield "None of them saves any time."
    if (most := max(effects.result.revenue for effects in all_of.values())) > 0:
        best = [
            name for name, effects in all_of.items() if effects.result.revenue >= (1 - 1e-4) * most
        ]
        yield f"The most revenue is {units.money(most)}{units.per}, from {_quoted(best)}."


def _quoted(names: list[str]) -> str:
    """Join names, each in quotation marks."""
    return listed([f"“{name}”" for name in names])


def _gain(effects: Effects) -> float | None:
    """Return the time saved, or the net benefit gained if trips or investment count too."""
    beyond_time = effects.elastic or effects.result.expansions
    return effects.benefit_gained if beyond_time else effects.time_saved


def _gains(all_of: dict[str, Effects]) -> dict[str, float]:
    """Return each scheme's gain, in the unit in which it is shown."""
    return {
        name: (_gain(effects) or 0) * effects.units.total.factor for name, effects in all_of.items()
    }


def _gain_name(all_of: dict[str, Effects]) -> str:
    """Name the gain that `_gain` returns."""
    if any(effects.responds for effects in all_of.values()):
        return "Welfare gained"
    beyond_time = any(each.elastic or each.result.expansions for each in all_of.values())
    return "Net benefit gained" if beyond_time else "Time saved"


def _amounts(effects: Effects) -> dict[str, str]:
    """Write a scheme's new prices, added capacity and tolls, by name."""
    named, money = effects.result.named_prices, effects.units.money
    show = money if money.unit else lambda amount: number(amount, 3)
    by_name = {p.name: show(p.amount) + terms_of(p, show) for p in named if p.amount}
    by_name |= {
        f"Capacity of {each.name}": f"+{number(each.added, 4)}" for each in effects.result.built
    }
    return by_name | {
        effects.road(link.id).removeprefix("link "): show(new) for link, new in effects.single_tolls
    }


def _across(corner: str, by_scheme: dict[str, dict[str, str]], what: str) -> Table:
    """Make a table with a column for each scheme, and a row for each key."""
    keys = dict.fromkeys(key for cells in by_scheme.values() for key in cells)
    rows = [[key, *(cells.get(key, "–") for cells in by_scheme.values())] for key in keys]
    return Table([corner, *by_scheme], rows, what=what)
