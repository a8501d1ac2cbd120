"""A result in a few sentences, for somebody who will read nothing else."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from secondbest.data.errors import counted
from secondbest.data.problem.unit_names import length_word
from secondbest.report import trips
from secondbest.report.effects import Effects, Tone, tone
from secondbest.report.measures import listed, number, roughly
from secondbest.report.tables import binds, is_broken, limit_name
from secondbest.solvers.results.parts import NOTICEABLE, PriceOutcome

_NAMED_TOLLS = 4
_CASES = {"prone": "best", "neutral": "average", "averse": "worst"}


class Card(NamedTuple):
    """One large figure at the top of a report, with what it means."""

    figure: str
    meaning: str
    tone: Tone = "neutral"


def paragraphs(effects: Effects) -> dict[str, str]:
    """Write the summary's paragraphs, by their titles."""
    parts = {
        "The scheme": scheme(effects),
        "What is assumed": assumed(effects),
        "What it does": [*outcome(effects), *revenue(effects), *limits(effects)],
        "Who changes their trip": trips.changes(effects),
        "Who pays": who_pays(effects),
        "How sure this is": how_sure(effects),
    }
    return {title: text for title, sentences in parts.items() if (text := " ".join(sentences))}


def cards(effects: Effects) -> list[Card]:
    """Choose the figures that a planner asks for first."""
    result, units, saved = effects.result, effects.units, effects.time_saved
    if saved is None or not result.untolled_total_time:
        return [Card(units.total(result.total_time), f"total travel time{units.per}")]
    chosen, aim = [], effects.aim
    is_welfare = effects.kind in ("time", "welfare") and not (
        result.assumptions and result.assumptions.cvar
    )
    leads = bool(saved or effects.gain) and result.welfare_gain is not None
    if leads and (welfare := result.welfare_gain) is not None:
        meaning = f"{'gain' if welfare >= 0 else 'loss'} in welfare{units.per}"
        chosen.append(Card(effects.welfare_measure(abs(welfare)), meaning, tone(welfare)))
    has_other_aim = (effects.elastic or effects.has_own_aim) and not (leads and is_welfare)
    if (gain := effects.gain) is not None and has_other_aim:
        way = "higher" if (gain > 0) == aim.raised else "lower"
        card = Card(aim.measure(abs(gain)), f"{way} {aim.name}{units.per}", tone(gain))
        chosen.append(card if gain else Card("No change", f"in {aim.name}"))
    if not saved:
        chosen.append(Card("No change", "in travel time"))
    elif not effects.elastic:
        meaning = f"{'less' if saved > 0 else 'more'} travel time than without new tolls"
        chosen.append(Card(roughly(abs(saved) / result.untolled_total_time), meaning, tone(saved)))
    if (result.efficiency or 0) > 1e-5 and not effects.has_own_aim:
        chosen.append(Card(roughly(result.efficiency or 0), "of the possible saving", "good"))
    if result.investment:
        chosen.append(Card(units.money(result.investment), f"for added capacity{units.per}"))
    if effects.kind != "revenue" and (result.tolls or not result.expansions):
        links = counted(len(result.tolls), "tolled link")
        chosen.append(Card(units.money(result.revenue), f"revenue{units.per}, from {links}"))
    return chosen


def scheme(effects: Effects) -> Iterator[str]:
    """Yield sentences on what is charged, and with what aim."""
    result, aim = effects.result, effects.aim
    if result.command == "assign":
        optimum = result.method == "system-optimum"
        how = "are routed for the least total time" if optimum else "each take their cheapest route"
        how = "spread over their routes, and favour the cheaper" if result.logit else how
        yield f"No new tolls. This is the traffic if drivers {how}."
        return
    yield no_toll(effects) or (_charges(effects) if effects.new_tolls else "It has no new tolls.")
    yield from _built(effects)
    yield from _discounts(effects)
    if result.command == "evaluate":
        return
    if result.command == "first-best":
        yield "Any road could be tolled, so as to bring about the least total travel time."
    else:
        yield f"The aim was to {'raise' if aim.raised else 'cut'} {aim.phrase}{_choice(effects)}."


def no_toll(effects: Effects) -> str | None:
    """Write why there is no new toll, or return None if there is one."""
    result = effects.result
    if effects.changes_anything or result.command == "assign":
        return None
    if result.command == "evaluate":
        return "No new tolls were given, so this is the traffic as it stands."
    if result.status == "limit":
        return "No toll that helps was found before the run was stopped."
    tried = "that are allowed" if result.status == "optimal" else "that the search tried"
    return f"No toll helps: none of those {tried} does better than charging nothing new."


def assumed(effects: Effects) -> Iterator[str]:
    """Yield sentences on the trips and the drivers."""
    result, units, given = effects.result, effects.units, effects.result.assumptions
    if given is None or result.trips is None:
        return
    count = f"{counted(trips.whole(result.untolled_trips or result.trips), 'trip')}{units.per}"
    if result.scenarios:
        days = counted(len(result.scenarios), "scenario")
        yield f"Demand is uncertain. Figures are means over {days}, with {count} on average."
    if effects.responds:
        yield from [] if result.scenarios else [f"There are {count} without new tolls."]
        yield from trips.responses(effects)
    elif effects.elastic:
        yield f"There are {count} without new tolls, and fewer as trips get dearer."
    elif not result.scenarios:
        yield f"There are {count}. Tolls change their routes, but not their number."
    if result.periods:
        periods = [f"{each.name} × {number(each.weight, 4)}" for each in result.periods]
        yield f"Totals add up the periods: {listed(periods)}."
    values = [each.value_of_time for each in result.classes or ()] or [given.value_of_time]
    if not result.classes and result.periods:
        values = [period.value_of_time or given.value_of_time for period in result.periods]
    low, high = units.worth(min(values)), units.worth(max(values))
    who = f"The {len(values)} classes of drivers" if len(result.classes or ()) > 1 else "Drivers"
    span = low if low == high else f"{units.worth(min(values), bare=True)} to {high}"
    yield f"{who} value their time at {span}."
    if given.band:
        yield f"They accept a route that is up to {units.trip(given.band)} dearer than the best."
    if result.logit:
        margin = units.trip(math.log(2) / result.logit.dispersion)
        yield (
            f"They spread over {result.logit.routes} routes by a logit model: one that is dearer "
            f"than another by {margin} gets half as many trips."
        )
    if given.existing_tolls:
        links = counted(sum(map(bool, given.existing_tolls)), "link")
        yield f"The comparison is with the tolls that already exist, on {links}."


def outcome(effects: Effects) -> Iterator[str]:
    """Yield sentences on what the tolls change."""
    result, units, saved = effects.result, effects.units, effects.time_saved
    before, gain, aim = result.untolled_total_time, effects.gain, effects.aim
    if saved is None or not before or not effects.changes_anything:
        each = f", or {units.trip(result.total_time / result.trips)} a trip" if result.trips else ""
        yield f"All trips together take {units.total(result.total_time)}{units.per}{each}."
    elif not saved:
        yield "Total travel time does not change."
    else:
        change = f"{units.total(abs(saved))}{units.per}, or {roughly(abs(saved) / before)}"
        way = "falls" if saved > 0 else "rises"
        yield f"Total travel time {way} by {change}{_per_trip(effects)}."
    if effects.elastic and result.trips and result.untolled_trips and effects.changes_anything:
        lost = 1 - result.trips / result.untolled_trips
        yield f"There are {roughly(abs(lost))} {'fewer' if lost > 0 else 'more'} trips."
    if gain and (effects.elastic or effects.has_own_aim):
        way = "rises" if (gain > 0) == aim.raised else "falls"
        yield f"The scheme is measured by {aim.phrase}, and that {way} by {aim.measure(abs(gain))}."
        if gain > 0 and (saved or 0) < 0:
            yield "So it meets its aim at the price of more time on the road."
    if gain is not None and gain < 0:
        yield "So it does more harm than good: things would be better without the new tolls."
    elif (result.efficiency or 0) > 1e-5:
        share = roughly(result.efficiency or 0) + (" on average" if result.scenarios else "")
        yield (
            f"It achieves {share} of the possible saving, which is what tolls on every road could "
            "save."
        )
    if result.coarseness and result.coarseness.cost > 1e-3 * abs(gain or result.objective):
        more = aim.measure(result.coarseness.cost)
        yield f"Prices that need not follow the steps or levels would gain {more} more."


def revenue(effects: Effects) -> Iterator[str]:
    """Yield a sentence on what the tolls collect."""
    result, units = effects.result, effects.units
    if result.revenue or effects.new_tolls:
        earlier = result.untolled_revenue if effects.new_tolls else None
        against = f", against {units.money(earlier)} before" if earlier else ""
        yield f"Tolls collect {units.money(result.revenue)}{units.per}{against}."
    if result.revenue and result.investment:
        yield f"That covers {roughly(result.revenue / result.investment)} of what is built."


def limits(effects: Effects) -> Iterator[str]:
    """Yield sentences on which of the policy's limits hold the scheme back, and at what cost."""
    rows, aim = effects.result.constraints, effects.aim
    if missed := [limit_name(row) for row in rows if is_broken(row)]:
        yield f"It misses {listed(missed)}."
    elif rows and not (tight := [row for row in rows if binds(row)]):
        # Only shadow prices can tell. With steps, a limit that has room may rule out the next step.
        idle = all(row.shadow_price is not None for row in rows)
        easing = ", and easing them a little would gain nothing" if idle else ""
        yield f"It keeps within the policy's limits{easing}."
    elif rows:
        names = listed([limit_name(row) for row in tight])
        yield f"It keeps within the policy, and is held back by {names}."
        dearest = max(tight, key=lambda row: abs((row.shadow_price or 0) * row.value))
        if cost := abs((dearest.shadow_price or 0) * dearest.value) / 100:
            which = "that" if len(tight) == 1 else limit_name(dearest)
            yield f"Easing {which} by 1% would gain about {aim.measure(cost, 2)}."


def who_pays(effects: Effects) -> Iterator[str]:
    """Yield sentences on who pays, who gains and who loses."""
    result, units = effects.result, effects.units
    if not (effects.changes_anything and result.trips and result.cost_changes):
        return
    if (users := result.select_link) and not users.paying_trips:
        yield "Nobody pays a new toll, as drivers keep off those roads."
    elif users and not effects.spread:
        share = roughly(min(users.paying_trips / result.trips, 1))
        mean = units.money(users.mean_payment)
        yield f"Of all trips, {share} pay a new toll, of {mean} on average."
    cheaper, dearer = (roughly(count / result.trips) for count in gainers_and_losers(effects))
    yield f"With time and tolls both counted, {cheaper} of trips get cheaper and {dearer} dearer."
    classes = [c for c in result.classes or () if (c.cost_change or 0) > NOTICEABLE * c.mean_cost]
    if classes and len(result.classes or ()) > 1:
        worst = max(classes, key=lambda each: each.cost_change or 0)
        loss = units.trip(worst.cost_change or 0)
        yield f"The class “{worst.name}” loses most: the equivalent of {loss} a trip."
    gainers = [c for c in result.classes or () if -(c.cost_change or 0) > NOTICEABLE * c.mean_cost]
    if gainers and len(result.classes or ()) > 1:
        best = min(gainers, key=lambda each: each.cost_change or 0)
        gain = units.trip(-(best.cost_change or 0))
        yield f"The class “{best.name}” gains most: the equivalent of {gain} a trip."
    yield from filter(None, [refund(effects)])


def gainers_and_losers(effects: Effects) -> tuple[float, float]:
    """Count the trips that get noticeably cheaper, and dearer."""
    changes = effects.result.cost_changes or ()
    cheaper = sum(each.trips for each in changes if each.upper is not None and each.upper < 0)
    return cheaper, sum(each.trips for each in changes if each.lower is not None and each.lower > 0)


def refund(effects: Effects) -> str | None:
    """Write whether every class would gain if the new revenue were given back."""
    result = effects.result
    if not result.refund_per_trip:
        return None
    amount = effects.units.money(result.refund_per_trip)
    returned = f"If the new revenue went back as {amount} for each trip"
    if result.all_classes_gain:
        return f"{returned}, every class would gain."
    classes = result.classes or ()
    losers = [c.name for c in classes if (c.cost_change_after_refund or 0) > 1e-6 * c.mean_cost]
    if not losers:
        return f"{returned}, no class would lose, but not all would gain."
    return f"{returned}, these would still lose: {listed(losers)}."


def how_sure(effects: Effects) -> Iterator[str]:
    """Yield sentences on what is proven, and on what could turn out otherwise."""
    result, aim = effects.result, effects.aim
    if result.status == "limit":
        yield (
            "The run was stopped before it had finished, so these are the best tolls that it had "
            "found."
        )
    if result.command == "solve" and result.status == "optimal":
        yield "It is proven that no other tolls on these links, within their limits, do better."
    elif result.command == "solve" and result.proof_gap is None:
        yield "A search can miss the best tolls, so better ones may exist."
    elif result.command == "evaluate":
        yield "No search was made, so other tolls may do better."
    if result.command == "solve" and (result.status != "optimal" or result.proof_gap is not None):
        yield from filter(None, [most_saved(effects)])
    if (sure := result.certificate) and sure.gap is not None:
        more = f"gain over {aim.measure(sure.gap)} more" if sure.gap else "do better"
        yield f"With {100 * sure.confidence:g}% confidence, no other tolls {more}."
    if spread := effects.spread:
        best, worst = (aim.measure(aim.shown(case), 4) for case in spread)
        beyond = ", or beyond, as these are estimates" if result.range_proven is False else ""
        yield (
            f"Drivers can settle in more than one way, and the figures are for the "
            f"{_CASES[result.risk or 'prone']} case. With these tolls, the {aim.level} could be "
            f"anything from {best} at best to {worst} at worst{beyond}."
        )
    if (days := result.scenarios) and effects.new_tolls:
        harmed = sum(s.weight for s in days if s.total_time > (1 + 1e-7) * s.untolled_total_time)
        chance = f"with a chance of {roughly(harmed)}" if harmed else "in none of the scenarios"
        yield f"The tolls add to travel time {chance}."
    yield (
        "All figures come from a model of traffic, and are only as reliable as its data on roads "
        "and trips."
    )


def most_saved(effects: Effects) -> str | None:
    """Write what the bound says that no tolls can exceed, if there is a bound."""
    result, aim = effects.result, effects.aim
    if result.bound is None or result.untolled_objective is None:
        return None
    most, saved = max(result.untolled_objective - result.bound, 0), effects.gain or 0.0
    digits = next((n for n in (3, 4) if number(most, n) != number(saved, n)), 3)
    verb = "gain" if aim.raised else "save"
    change = f"{verb if saved > 0 else 'lose'} {aim.measure(abs(saved), digits)}"
    ours = f"; these {change}" if saved else ""
    limit = aim.measure(most, digits)
    return f"No tolls on these links, within their limits, can {verb} more than {limit}{ours}."


def _charges(effects: Effects) -> str:
    """Write the new charges: each by itself if they are few, and otherwise their range."""
    result, money, tolls = effects.result, effects.units.money, effects.new_tolls
    prices = [price for price in result.named_prices if price.amount]
    parts = [_charge(price, effects) for price in prices]
    parts += [
        f"{money(abs(new))}{' less' if new < 0 else ''} on {effects.road(link.id)}"
        for link, new in effects.single_tolls
    ]
    if len(parts) <= _NAMED_TOLLS:
        return f"It charges {listed(parts)}."
    low, high = money(tolls[-1][1]), money(tolls[0][1])
    amounts = f"{low} each" if low == high else f"from {low} to {high}"
    return f"It puts new tolls on {len(tolls):,} links, {amounts}."


def _built(effects: Effects) -> Iterator[str]:
    """Yield a sentence on the capacity that is added and its cost, if any could be."""
    result, units = effects.result, effects.units
    if result.built:
        parts = [f"{number(each.added, 4)} to “{each.name}”" for each in result.built]
        few = len(parts) <= _NAMED_TOLLS
        what = f"a capacity of {listed(parts)}" if few else f"capacity in {len(parts):,} places"
        yield f"It adds {what}, which costs {units.money(result.investment or 0)}{units.per}."
    elif result.expansions:
        yield "It adds no capacity."


def _charge(price: PriceOutcome, effects: Effects) -> str:
    """Write a clause on one named price."""
    money, first = effects.units.money, price.links[0]
    links = effects.road(first) if effects.road_name(first) else f"link {first}"
    if len(price.links) > 1:
        roads = list(dict.fromkeys(filter(None, map(effects.road_name, price.links))))
        links = f"{len(price.links):,} links" + (f" of {listed(roads, 4)}" if roads else "")
    how = f" per {length_word(price.length_unit)} on" if price.per_length else " on"
    if price.once:
        how = " once a trip for the use of" + (" any of" if len(price.links) > 1 else "")
    return (
        f"{money(price.amount)}{how} {links}"
        f"{f' for {listed(price.classes)}' if price.classes else ''}"
        f"{f' in {listed(price.periods)}' if price.periods else ''}"
        f"{f', up to {money(price.max_per_trip)} a trip' if price.max_per_trip else ''}"
        f" (“{price.name}”)"
    )


def _discounts(effects: Effects) -> Iterator[str]:
    """Yield a sentence for each share of the tolls that some classes pay in place of the whole."""
    classes = effects.result.classes if effects.new_tolls else None
    for factor in sorted({each.toll_factor for each in classes or ()} - {1}):
        names = [f"“{each.name}”" for each in classes or () if each.toll_factor == factor]
        who = f"The classes {listed(names)} pay" if len(names) > 1 else f"The class {names[0]} pays"
        yield f"{who} {f'{number(100 * factor, 3)}% of each toll' if factor else 'nothing'}."


def _choice(effects: Effects) -> str:
    """Write a clause on the prices that the search could choose from."""
    if (given := effects.result.assumptions) is None:
        return ""
    money, prices = effects.units.money, counted(given.prices, "price")
    terms = [f"up to {given.max_tolled} of {prices}" if given.max_tolled else prices]
    if given.max_toll is not None:
        terms.append(f" of at most {money(given.max_toll)}")
    if given.levels:
        terms.append(f", from a list of {len(given.levels)}")
    if given.step:
        terms.append(f", in steps of {money(given.step)}")
    expansions = effects.result.expansions
    chosen = ["".join(terms)] if given.prices else []
    chosen += [counted(len(expansions), "expansion")] if expansions else []
    return f", by setting {' and '.join(chosen)}"


def _per_trip(effects: Effects) -> str:
    """Write a sentence on the average trip, if its time visibly changes."""
    result, trip = effects.result, effects.units.trip
    if not (result.trips and result.untolled_trips and result.untolled_total_time):
        return ""
    before = result.untolled_total_time / result.untolled_trips
    now = result.total_time / result.trips
    digits = next((n for n in (3, 4) if trip.bare(before, n) != trip.bare(now, n)), None)
    if digits is None:
        return ""
    return f". The average trip takes {trip(now, digits)} instead of {trip.bare(before, digits)}"
