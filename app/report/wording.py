"""A result in words and formatted numbers, for the terminal and the page alike."""

import math

from secondbest.solvers.results.parts import ConstraintOutcome, Link
from secondbest.solvers.results.result import Result

CONSTRAINT_HEADER = ("Constraint", "Value", "Limit", "Slack", "Shadow price")
PRICE_HEADER = ("Price", "Amount", "Links", "Revenue")
STATUS = {
    "optimal": "proven",
    "local": "verified, but not proven to be the best possible",
    "limit": "stopped by a limit; the best found so far",
}


def number(value: float | None, digits: int = 8) -> str:
    """So many significant digits, with thousands separators and without an exponent."""
    if value is None:
        return "–"
    if abs(value) < 10.0**-digits:
        return "0"
    decimals = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), digits)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def percent(share: float | None) -> str:
    return "–" if share is None else f"{round(100 * share, 2) + 0:.2f}%"


def figures(result: Result) -> list[tuple[str, str]]:
    """The result's main figures with their labels, leaving out those that do not apply."""
    mean = "Expected total" if result.scenarios else "Total"
    rows: list[tuple[str, float | None]] = [(f"{mean} travel time", result.total_time)]
    if result.command != "assign":
        rows += [
            ("  without new tolls", result.untolled_total_time),
            ("  at the system optimum", result.optimum_total_time),
        ]
    rows += [
        ("Net benefit", result.net_benefit),
        ("  without new tolls", result.untolled_net_benefit),
        ("  at the system optimum", result.optimum_net_benefit),
    ]
    if own_objective(result) and not _by_efficiency(result):
        rows += [
            ("Objective", result.objective),
            ("  without new tolls", result.untolled_objective),
        ]
    shown = [(label, number(value)) for label, value in rows if value is not None]
    if result.efficiency is not None:
        shown.append(("Share of the possible saving", percent(result.efficiency)))
    if result.command != "assign" or result.revenue:
        shown.append(("Revenue", number(result.revenue, 6)))
    if result.coarseness:
        shown.append(
            ("Cost of the steps or levels, in objective", number(result.coarseness.cost, 5))
        )
    return shown + _range(result) + _uncertainty(result)


def own_objective(result: Result) -> bool:
    """Whether the objective is something other than total time or net benefit."""
    plain = -result.net_benefit if result.net_benefit is not None else result.total_time
    return not math.isclose(result.objective, plain, rel_tol=1e-12)


def _by_efficiency(result: Result) -> bool:
    return bool(result.scenarios) and math.isclose(-result.objective, result.efficiency or 0)


def tolled_links(result: Result) -> list[Link]:
    return sorted((link for link in result.links if link.toll), key=lambda link: -link.toll)


def constraint_rows(result: Result) -> list[tuple[str, ...]]:
    """Name, value, limit, slack and shadow price, with those that bind most first."""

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

    return [
        (
            row.name,
            number(row.value, 6),
            limit(row),
            number(slack(row), 4),
            number(row.shadow_price, 4),
        )
        for row in sorted(result.constraints, key=tightness)
    ]


def price_rows(result: Result) -> list[tuple[str, ...]]:
    """Name, amount, number of links and revenue."""
    return [
        (
            price.name,
            number(price.amount, 5) + " per length" * price.per_length,
            number(len(price.links)),
            number(price.revenue, 5),
        )
        for price in result.named_prices
    ]


def _range(result: Result) -> list[tuple[str, str]]:
    rows = []
    if result.unique is not None and (result.best is not None or not result.unique):
        rows.append(("Equilibrium", "unique" if result.unique else "not unique"))
    if result.best is not None:
        estimated = result.range_proven is False
        error = f" ± {number(result.standard_error, 2)}" if result.standard_error else ""
        rows.append(("  best case", "at most " * estimated + number(result.best)))
        if result.expected is not None:
            rows.append(("  expected", number(result.expected, 6 if error else 8) + error))
        rows.append(("  worst case", "at least " * estimated + number(result.worst)))
    return rows


def _uncertainty(result: Result) -> list[tuple[str, str]]:
    rows = []
    if plan := result.mean_demand_plan:
        rows.append(("Share if planned for mean demand", percent(plan.efficiency)))
    if (proof := result.certificate) and proof.gap is not None:
        rows.append((f"Gap to optimal, {100 * proof.confidence:g}% sure", number(proof.gap, 4)))
    return rows
