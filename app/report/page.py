"""report.html: one file with its pictures inside, that asks nothing of the network."""

import base64
import warnings
from collections.abc import Callable
from pathlib import Path

import jinja2

from secondbest.report import charts, maps, wording
from secondbest.report.style import Plot
from secondbest.solvers.results.result import Result

_LISTED_TOLLS = 25


def render(result: Result) -> str:
    plots: dict[str, Callable[[Result], Plot]] = {"map": maps.plot_map}
    if len(result.history) > 1:
        plots["convergence"] = charts.plot_convergence
    if result.sweep:
        plots["range"] = charts.plot_range
    if result.scenarios:
        plots["scenarios"] = charts.plot_scenarios
    with warnings.catch_warnings():
        # A name in a script that the font lacks is still whole in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        pictures = {
            name: base64.b64encode(plot(result).png()).decode() for name, plot in plots.items()
        }
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": wording.number, "percent": wording.percent}
    before = dict(
        zip((link.id for link in result.links), result.flows.get("untolled", ()), strict=False)
    )
    return environment.get_template("report.html.jinja").render(
        result=result,
        pictures=pictures,
        headline=_headline(result),
        figures=wording.figures(result),
        tolled=wording.tolled_links(result),
        listed=_LISTED_TOLLS,
        before=before,
        status=wording.STATUS[result.status],
    )


def _headline(result: Result) -> list[tuple[str, str]]:
    """Each figure that a planner asks for first, with what it means."""
    if result.untolled_total_time is None or result.command == "assign":
        return [(wording.number(result.total_time, 6), "total travel time")]
    if result.net_benefit is not None and result.untolled_net_benefit is not None:
        gain = result.net_benefit - result.untolled_net_benefit
        cards = [
            (
                wording.number(abs(gain), 5),
                f"net benefit {'lost' if gain < 0 else 'gained'} against no new tolls",
            )
        ]
    else:
        saved = result.untolled_total_time - result.total_time
        share = wording.percent(abs(saved) / (result.untolled_total_time or 1))
        cards = [(share, f"{'more' if saved < 0 else 'less'} travel time than without new tolls")]
    if result.efficiency is None and result.untolled_objective and wording.own_objective(result):
        change = result.objective / result.untolled_objective - 1
        better = "lower" if result.objective <= result.untolled_objective else "higher"
        cards.insert(
            0, (wording.percent(abs(change)), f"{better} objective than without new tolls")
        )
    if result.efficiency is not None:
        cards.append((wording.percent(result.efficiency), "of what the system optimum would save"))
    count = len(result.tolls)
    return [
        *cards,
        (
            wording.number(result.revenue, 4),
            f"revenue, from {count:,} tolled link{'s' * (count != 1)}",
        ),
    ]
