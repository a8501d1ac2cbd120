"""Policies, steps and levels on real networks, each against the plain search in the same run."""

from typing import Any

import pyomo.environ as pyo
from harness import header, public, row, start

import secondbest as sb
from secondbest.models import blocks

CAPS, KEPT = 100, 0.97
KILOMETRES_A_MILE = 1.609344
# The plain searches whose seconds stand in the tables of city_tolls.py and formulations.py.
TIMED_ELSEWHERE = ("`excess=5`", "200 links", "500 links")


def guo(name: str, cap: float) -> sb.Problem:
    return sb.load(public(name), tollable=f"@{public('tollable')}/{name}.txt", max_toll=cap)


def emissions_with_caps(problem: sb.Problem) -> blocks.Model:
    """Carbon monoxide by the TRANSYT-7F formula, with 3% less traffic on the busiest tolled links.

    Only links that the system optimum relieves by as much are capped, so that tolls can do it.
    """
    model, network = sb.build(problem, "policy"), problem.network
    length = blocks.by_link(model, KILOMETRES_A_MILE * network.length)
    roads = [a for a, free in blocks.by_link(model, network.cost.free).items() if free > 0]
    grams = {a: 0.2038 * model.time[a] * pyo.exp(0.7962 * length[a] / model.time[a]) for a in roads}
    model.objective.set_value(sum(grams[a] * model.flow[a] for a in roads))
    untolled, optimum = (sb.assign(problem, system_optimum=s).to_frame() for s in (False, True))
    relieved = untolled[optimum.flow < KEPT * untolled.flow]
    busiest = relieved[[link in model.price for link in relieved.id]].nlargest(CAPS, "flow")
    cap = dict(zip(busiest.id.tolist(), (KEPT * busiest.flow).tolist(), strict=True))
    model.caps = pyo.Constraint(list(cap), rule=lambda m, a: m.flow[a] <= cap[a])
    return model


def show(label: str, known: int | None, result: sb.Result, plain: sb.Result | None = None) -> None:
    ratio = result.seconds / plain.seconds if plain else None
    seconds = None if plain or label in TIMED_ELSEWHERE else result.seconds
    figures = result.objective, result.revenue, len(result.tolls), seconds, ratio
    row(result.name, label, known and f"{known:,}", *figures)


def main() -> None:
    start(__doc__)
    freeways = sb.load(public("Anaheim"), tollable="speed=4842", max_toll=5, max_tolled=8)
    chicago = guo("Chicago-Sketch", 20)
    cases: list[tuple[str, sb.Problem, list[tuple[str, int | None, Any]]]] = [
        (
            "`excess=5`",
            sb.load(public("SiouxFalls"), tollable="excess=5"),
            [
                ("revenue at most 300,000", 7_310_068, {"max_revenue": 300_000}),
                ("steps of 1", 7_242_549, {"toll_step": 1}),
            ],
        ),
        (
            "200 links",
            guo("Anaheim", 5),
            [("revenue at most 42,000", 1_400_001, {"max_revenue": 42_000})],
        ),
        ("any 8 freeway links", freeways, [("levels 0 to 5", None, {"levels": range(6)})]),
        ("all links", sb.load(public("Anaheim")), []),
        (
            "500 links",
            chicago,
            [
                ("revenue at most 230,000", 18_239_397, {"max_revenue": 230_000}),
                ("emissions, with 100 flow caps", None, emissions_with_caps),
            ],
        ),
    ]
    header("Network", "Tolls", "To beat", "Objective", "Revenue", "Links", "s", "Times the plain")
    for label, problem, policies in cases:
        show(label, None, plain := sb.solve(problem))
        for name, known, how in policies:
            result = sb.solve(how(problem)) if callable(how) else sb.solve(problem, **how)
            show(f"… {name}", known, result, plain)
    show("all links, by `first-best`", None, sb.first_best(public("Chicago-Sketch"), "min-revenue"))


if __name__ == "__main__":
    main()
