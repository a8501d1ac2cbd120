"""A result's tables, for the terminal and the page alike."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

from secondbest.data.labels import Label
from secondbest.data.problem.unit_names import length_word
from secondbest.report.effects import Effects
from secondbest.report.measures import Measure, listed, number, percent, roughly
from secondbest.solvers.results.parts import (
    NOTICEABLE,
    ConstraintOutcome,
    CostChange,
    Pair,
    PriceOutcome,
)

_LIMITS = {
    "min_revenue": "the floor on revenue",
    "max_revenue": "the cap on revenue",
    "max_flow": "the cap on flow",
    "min_speed": "the floor on speed",
    "max_cost_rise": "the cap on the rise in cost",
    "max_investment": "the budget",
    "self_financing": "the need for tolls to pay for what is built",
}


class Table(NamedTuple):
    """A table whose first `words` columns hold text, and the others numbers.

    `what` names its rows, for the note on those that are left out.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    words: int = 1
    what: str = "rows"


def figures(effects: Effects) -> Table:
    """Make the table of the main figures, leaving out those that do not apply."""
    result, units, aim = effects.result, effects.units, effects.aim
    mean, compared = "Expected total" if result.scenarios else "Total", result.command != "assign"
    times = (result.untolled_total_time, result.optimum_total_time) if compared else ()
    rows = _against(f"{mean} travel time", units.total, result.total_time, *times)
    benefits = result.net_benefit, result.untolled_net_benefit, result.optimum_net_benefit
    rows += _against("Net benefit", units.total, *benefits)
    if effects.responds and compared:
        rows += _welfare(effects)
    shown_already = ("revenue", "welfare") if effects.responds else ("revenue",)
    if effects.has_own_aim and effects.kind not in shown_already and compared:
        before = result.untolled_objective if aim.without_tolls is None else None
        now = aim.shown(result.objective)
        rows += _against(aim.level.capitalize(), aim.measure, now, before and aim.shown(before))
    if result.efficiency is not None:
        rows.append(("Share of the possible saving", _share(result.efficiency)))
    if compared or result.revenue:
        rows.append((units.money.titled("Revenue"), number(result.revenue, 6)))
    if result.investment is not None and compared:
        rows.append(
            (units.money.titled("Cost of the added capacity"), number(result.investment, 6))
        )
    if result.coarseness:
        title = aim.measure.titled(f"Cost of the steps or levels, in {aim.name}")
        rows.append((title, aim.measure.bare(result.coarseness.cost, 5)))
    if result.proof_gap is not None:
        rows.append(("Share of the possible saving left unproven", percent(result.proof_gap)))
    return Table(("", ""), rows + _range(effects) + _uncertainty(effects))


def tolls(effects: Effects) -> Table:
    """Make the table of tolled links, the highest toll first."""
    result, money = effects.result, effects.units.money
    by_trip = any(price.once or price.max_per_trip for price in result.named_prices)
    one_toll = not (result.classes or result.periods or by_trip)
    before = result.flows.get("untolled")
    tolled = sorted(
        ((k, a) for a, k in enumerate(result.links) if k.toll), key=lambda t: -t[0].toll
    )
    header = ["Link", "From", "To", money.titled("Toll" if one_toll else "Highest toll"), "Flow"]
    header += (["Flow before"] if before else []) + ([money.titled("Revenue")] if one_toll else [])
    rows = [
        [
            *(link.id, link.tail, link.head, number(link.toll, 5), number(link.flow, 5)),
            *([number(before[a], 5)] if before else []),
            *([number(link.toll * link.flow, 4)] if one_toll else []),
        ]
        for link, a in tolled
    ]
    return _with_road_names(effects, Table(header, rows, 3, "tolled links"))


def _with_road_names(effects: Effects, table: Table) -> Table:
    """Put the roads' names before a table whose rows start with a link's id, if there are names."""
    if not effects.result.road_names:
        return table
    rows = [[effects.road_name(cast(Label, row[0])), *row] for row in table.rows]
    return Table(["Road", *table.header], rows, table.words + 1, table.what)


def is_broken(row: ConstraintOutcome) -> bool:
    """Say whether given tolls break a limit by more than rounding."""
    return row.slack < -1e-5 * abs(row.value)


def binds(row: ConstraintOutcome) -> bool:
    """Say whether a limit holds the scheme back. On a kink it may keep a little slack."""
    return (
        row.slack <= 1e-5 * abs(row.value) if row.shadow_price is None else bool(row.shadow_price)
    )


def limit_name(row: ConstraintOutcome) -> str:
    """Name a limit in words."""
    key, _, where = row.name.removesuffix("]").partition("[")
    if key not in _LIMITS:
        return f"the limit “{row.name}”"
    return _LIMITS[key] + (f" ({where.strip(chr(39))})" if where else "")


def constraints(effects: Effects) -> Table:
    """Make the table of constraints, with those that bind most first."""
    assumed, aim = effects.result.assumptions, effects.aim
    speed = assumed.speed_unit if assumed and " " not in assumed.speed_unit else None
    money = effects.units.money.unit
    in_money = ("min_revenue", "max_revenue", "max_investment", "self_financing")
    units = dict.fromkeys(in_money, money) | {"min_speed": speed}

    def name(row: ConstraintOutcome) -> str:
        return Measure(units.get(row.name.partition("[")[0]), "").titled(row.name)

    def limit(row: ConstraintOutcome) -> str:
        if row.lower == row.upper:
            return f"exactly {number(row.lower, 6)}"
        ends = {"at least": row.lower, "at most": row.upper}
        return ", ".join(f"{word} {number(x, 6)}" for word, x in ends.items() if x is not None)

    def slack(row: ConstraintOutcome) -> float:
        return row.slack if abs(row.slack) > 1e-6 * abs(row.value) else 0.0

    def tightness(row: ConstraintOutcome) -> tuple[bool, float, float]:
        gain = abs((row.shadow_price or 0) * row.value)
        return row.lower == row.upper, slack(row) / (abs(row.value) or 1), -gain

    rows = [
        (
            name(r),
            number(r.value, 6),
            limit(r),
            number(slack(r), 4),
            aim.measure.bare(r.shadow_price, 4),
        )
        for r in sorted(effects.result.constraints, key=tightness)
    ]
    header = "Constraint", "Value", "Limit", "Slack", aim.measure.titled("Shadow price")
    return Table(header, rows, what="constraints")


def prices(effects: Effects) -> Table:
    """Make the table of the prices that are more than one link's toll."""
    money = effects.units.money
    rows = [
        (
            price.name + _only(price.classes, "for") + _only(price.periods, "in"),
            number(price.amount, 5) + terms_of(price, partial(number, digits=5)),
            number(len(price.links)),
            number(price.revenue, 5),
        )
        for price in effects.result.named_prices
    ]
    header = "Price", money.titled("Amount"), "Links", money.titled("Revenue")
    return Table(header, rows, what="prices")


def expansions(effects: Effects) -> Table:
    """Make the table of what is built, the dearest first."""
    rows = [
        (
            each.name,
            listed(list(map(effects.road, each.links))),
            number(each.added, 5),
            number(each.cost, 5),
        )
        for each in sorted(effects.result.built, key=lambda each: -each.cost)
    ]
    header = "Expansion", "Links", "Capacity added", effects.units.money.titled("Cost")
    return Table(header, rows, 2, "expansions")


def terms_of(price: PriceOutcome, money: Callable[[float], str]) -> str:
    """Write what follows a price's amount in a table: how it is charged, unless by the link."""
    cap = f", at most {money(price.max_per_trip)} a trip" if price.max_per_trip else ""
    by_length = f" per {length_word(price.length_unit) if price.length_unit else 'length'}"
    return (" once a trip" if price.once else by_length if price.per_length else "") + cap


def trip_changes(effects: Effects) -> Table:
    """Make the table of what became of each class's trips in each period."""
    result = effects.result
    changes = [
        each
        for each in result.trip_changes or ()
        if effects.changes_anything and each.untolled_trips
    ]
    targets = [p.name for p in result.periods or () if any(c.moved.get(p.name) for c in changes)]
    header = (["Class"] if result.classes else []) + (["Period"] if result.periods else [])
    words = len(header)
    header += ["Trips before", "Stay", *(f"Move to {name}" for name in targets), "Leave", "New"]
    rows = []
    for each in changes:
        moved = [each.moved.get(name) for name in targets]
        counts = each.untolled_trips, each.stayed, *moved, each.left, each.joined, each.trips
        # A whole row has the decimals of its total, so that it visibly adds up.
        decimals = 0 if each.untolled_trips >= 1000 else 1 if each.untolled_trips >= 100 else 2
        cells = ["–" if count is None else f"{count:,.{decimals}f}" for count in counts]
        rows.append([*filter(None, (each.driver_class, each.period)), *cells])
    return Table([*header, "Trips after"], rows, words)


def classes(effects: Effects) -> Table:
    """Make the table of classes, per trip. Changes are against no new tolls."""
    trip, money = effects.units.trip, effects.units.money

    def change(amount: float | None, size: float) -> str:
        return "0" if amount is not None and abs(amount) <= 1e-6 * size else trip.change(amount)

    rows = [
        (
            each.name,
            number(each.trips, 6),
            trip.bare(each.mean_time, 4),
            change(
                each.untolled_mean_time and each.mean_time - each.untolled_mean_time, each.mean_time
            ),
            number(each.mean_payment, 3),
            trip.bare(each.mean_cost, 4),
            change(each.cost_change, each.mean_cost),
            change(each.cost_change_after_refund, each.mean_cost),
        )
        for each in effects.result.classes or ()
    ]
    costs = money.titled("Toll paid"), trip.titled("Cost"), "Change", "After refund"
    return Table(("Class", "Trips", trip.titled("Time"), "Change", *costs), rows, what="classes")


def periods(effects: Effects) -> Table:
    """Make the table of periods, for one run of each."""
    total, money = effects.units.total, effects.units.money
    rows = [
        (
            each.name,
            number(each.weight, 4),
            number(each.trips, 6),
            total.bare(each.total_time, 6),
            total.bare(each.untolled_total_time, 6),
            number(each.revenue, 5),
        )
        for each in effects.result.periods or ()
    ]
    totals = total.titled("Travel time"), "Without new tolls", money.titled("Revenue")
    return Table(("Period", "Weight", "Trips", *totals), rows, what="periods")


def cost_changes(effects: Effects) -> Table:
    """Make the table of trips by how much their cost changes."""

    def band(each: CostChange) -> str:
        ends = sorted(abs(end) for end in (each.lower, each.upper) if end is not None)
        if ends == [NOTICEABLE] * 2:
            return "About the same"
        size = " to ".join(map(roughly, ends)) if len(ends) > 1 else f"over {roughly(ends[0])}"
        return f"{'Cheaper' if (each.upper or 0) < 0 else 'Dearer'} by {size}"

    changes = [
        each
        for each in effects.result.cost_changes or ()
        if each.trips and effects.changes_anything
    ]
    total = sum(each.trips for each in changes)
    rows = [(band(each), number(each.trips, 4), roughly(each.trips / total)) for each in changes]
    return Table(("A trip's cost", "Trips", "Share"), rows)


def pairs(effects: Effects, chosen: Sequence[Pair]) -> Table:
    """Make the table of those of these OD pairs whose cost changes noticeably."""
    trip, grouped = effects.units.trip, bool(effects.result.classes or effects.result.periods)
    rows = [
        (
            pair.origin,
            pair.destination,
            *([", ".join(filter(None, (pair.driver_class, pair.period)))] if grouped else []),
            number(pair.trips, 4),
            trip.bare(pair.untolled_cost, 4),
            trip.bare(pair.cost, 4),
            trip.change(pair.cost - pair.untolled_cost),
        )
        for pair in chosen
        if abs(pair.cost - pair.untolled_cost) >= NOTICEABLE * pair.untolled_cost
    ]
    costs = trip.titled("Cost before"), "Cost after", "Change"
    return Table(("From", "To", *(["Who"] if grouped else []), "Trips", *costs), rows, 2 + grouped)


def road_users(effects: Effects) -> Table:
    """Make the table of whose trips are on each tolled road."""
    result = effects.result
    position = {link.id: a for a, link in enumerate(result.links)}
    rows = []
    for road in result.select_link.roads if result.select_link else ():
        trips = [
            f"{each.origin} → {each.destination} ({roughly(each.vehicles / road.vehicles)})"
            for each in road.largest
        ]
        others = road.pairs - len(trips)
        row = [
            road.link,
            "; ".join(trips + ([f"and {others:,} more"] if others else [])) or "Nobody",
        ]
        flows = {each.name: each.flow[position[road.link]] for each in result.classes or ()}
        on_it = sorted(
            (n for n in flows if flows[n] > 1e-6 * road.vehicles > 0), key=lambda n: -flows[n]
        )
        shares = [f"{name} ({roughly(flows[name] / sum(flows.values()))})" for name in on_it]
        rows.append([*row, *([listed(shares, 6)] if flows else []), number(road.vehicles, 4)])
    header = "Link", "Trips from → to", *(["Classes"] if result.classes else []), "Vehicles"
    return _with_road_names(effects, Table(header, rows, len(header) - 1))


def _against(title: str, measure: Measure, *amounts: float | None) -> list[tuple[str, str]]:
    """Make the rows of a total, followed by its values without tolls and at the optimum."""
    labels = measure.titled(title), "  without new tolls", "  at the system optimum"
    return [(n, measure.bare(x)) for n, x in zip(labels, amounts, strict=False) if x is not None]


def _welfare(effects: Effects) -> list[tuple[str, str]]:
    """Make the rows on the number of trips and the gain in welfare."""
    result, measure = effects.result, effects.welfare_measure
    return [
        *_against("Trips", effects.units.plain, result.trips, result.untolled_trips),
        (measure.titled("Gain in welfare"), measure.bare(result.welfare_gain, 6)),
        ("  by the rule of a half", measure.bare(result.rule_of_half, 6)),
    ]


def _share(efficiency: float) -> str:
    """Write a share of the possible saving, or "none" if it is negative."""
    return percent(efficiency) if efficiency > -1e-5 else "none"


def _only(names: list[str] | None, word: str) -> str:
    """Write a bracket on the classes or periods that a price is limited to."""
    return f" ({word} {', '.join(names)})" if names else ""


def _range(effects: Effects) -> list[tuple[str, str]]:
    """Make the rows on uniqueness, and on the best, expected and worst case."""
    result, aim, rows = effects.result, effects.aim, []
    if result.unique is not None and (result.best is not None or not result.unique):
        rows.append(("Equilibrium", "unique" if result.unique else "not unique"))
    if result.best is None or result.worst is None:
        return rows
    estimated, bare = result.range_proven is False, aim.measure.bare
    title = f"  {aim.level} in the best case"
    rows.append((title, ("at most " if estimated else "") + bare(aim.shown(result.best))))
    if result.expected is not None:
        error = f" ± {bare(result.standard_error, 2)}" if result.standard_error else ""
        rows.append(("  expected", bare(aim.shown(result.expected), 6 if error else 8) + error))
    return [
        *rows,
        ("  in the worst case", ("at least " if estimated else "") + bare(aim.shown(result.worst))),
    ]


def _uncertainty(effects: Effects) -> list[tuple[str, str]]:
    """Make the rows on the plan for mean demand, and on any statistical bound."""
    result, measure, rows = effects.result, effects.aim.measure, []
    if plan := result.mean_demand_plan:
        rows.append(("Share if planned for mean demand", _share(plan.efficiency)))
    if (proof := result.certificate) and proof.gap is not None:
        title = measure.titled(f"Gap to optimal, {100 * proof.confidence:g}% sure")
        rows.append((title, measure.bare(proof.gap, 4)))
    return rows
