"""results.xlsx: a result's figures as numbers, with their units in the headers."""

import io
from collections.abc import Iterable, Iterator
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from secondbest.report.effects import Effects
from secondbest.report.measures import Measure
from secondbest.solvers.results.result import Result, link_details

Row = dict[str, Any]


def contents(result: Result) -> bytes:
    """Make the workbook. A sheet that has no rows says so."""
    effects, book = Effects(result), Workbook(write_only=True)
    sheets = {
        "Summary": _summary,
        "Prices": _prices,
        "Links": _links,
        "Classes": _classes,
        "Periods": _periods,
    }
    for title, rows_of in sheets.items():
        sheet = book.create_sheet(title)
        rows = list(rows_of(effects)) or [{f"This result has no {title.lower()}.": None}]
        sheet.freeze_panes = "A2"
        for number, header in enumerate(rows[0], 1):
            width = 40 if title == "Summary" else min(max(len(header), 12) + 2, 45)
            sheet.column_dimensions[get_column_letter(number)].width = width
        sheet.append([_cell(sheet, header, bold=True) for header in rows[0]])
        for row in rows:
            sheet.append([_cell(sheet, x) if isinstance(x, str) else x for x in row.values()])
    book.save(file := io.BytesIO())
    return file.getvalue()


def _cell(sheet: Any, text: str, bold: bool = False) -> Any:
    """Make a cell that is text whatever it starts with, and so is never run as a formula."""
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", text))
    cell.data_type = "s"
    if bold:
        cell.font = Font(bold=True)
    return cell


def _row(figures: Iterable[tuple[str, Measure | None, Any]]) -> Row:
    """Make a row from each figure's title, its measure if it has one, and its amount."""
    row = {}
    for title, measure, amount in figures:
        if measure is None:
            row[title] = amount
        else:
            row[measure.titled(title)] = amount and amount * measure.factor
    return row


def _summary(effects: Effects) -> Iterator[Row]:
    """Yield a row for each main figure that applies."""
    result, units, welfare = effects.result, effects.units, effects.welfare_measure
    figures: list[tuple[str, Measure | None, Any]] = [
        ("Study", None, result.name),
        ("Status", None, result.status),
        ("Totals are for one", None, result.units.per),
        ("Gain in welfare", welfare, result.welfare_gain),
        ("Travel time", units.total, result.total_time),
        ("Travel time before", units.total, result.untolled_total_time),
        ("Share of the possible saving", None, result.efficiency),
        ("Revenue", units.money, result.revenue),
        ("Investment", units.money, result.investment),
        ("Trips", None, result.trips),
        ("Trips before", None, result.untolled_trips),
    ]
    for title, part, measure in (
        ("Welfare", result.welfare_parts, welfare),
        ("Distance driven", result.distance, effects.distance_measure),
        ("Counts", result.validation, None),
        ("Appraisal", result.appraisal, units.money),
    ):
        for name, amount in part or ():
            if isinstance(amount, int | float):
                is_ratio = name in ("benefit_cost_ratio", "years", "discount_rate")
                figures.append(
                    (f"{title}: {name.replace('_', ' ')}", None if is_ratio else measure, amount)
                )
    rows = [*_row(figures).items(), *(("Warning", text) for text in result.warnings)]
    return ({"Figure": title, "Value": value} for title, value in rows if value is not None)


def _prices(effects: Effects) -> Iterator[Row]:
    """Yield a row for each price, for each further link with a new toll, and for each expansion."""
    result, money = effects.result, effects.units.money
    rows: list[tuple[str, list[Any], float | None, float | None, float | None, float | None]] = [
        *((p.name, p.links, p.amount, p.revenue, None, None) for p in result.named_prices),
        *((effects.road(k.id), [k.id], new, None, None, None) for k, new in effects.single_tolls),
        *((each.name, each.links, None, None, each.added, each.cost) for each in result.built),
    ]
    for name, links, amount, revenue, added, cost in rows:
        figures = [("Price", None, name), ("Links", None, ", ".join(map(str, links))[:30_000])]
        building = [("Capacity added", None, added), ("Cost", money, cost)] if result.built else []
        yield _row([*figures, ("Amount", money, amount), ("Revenue", money, revenue), *building])


def _links(effects: Effects) -> Iterator[Row]:
    """Yield a row for each link, with the columns of links.csv."""
    result, units, details = effects.result, effects.units, link_details(effects.result)
    rows = result.link_rows()
    columns = {"road": result.road_names} if result.road_names else {}
    columns |= {name: [row[name] for row in rows] for name in rows[0]}
    columns |= details.figures_before() if details else {}
    flow = Measure("car equivalents" if result.classes else "vehicles", "")
    measures = {"flow": flow, "time": units.trip, "toll": units.money}
    kinds = [measures.get(name.partition(":")[0].rpartition("_")[2]) for name in columns]
    for values in zip(*columns.values(), strict=True):
        yield _row(zip(columns, kinds, values, strict=True))


def _classes(effects: Effects) -> Iterator[Row]:
    """Yield a row for each class."""
    trip, money = effects.units.trip, effects.units.money
    for each in effects.result.classes or ():
        yield _row(
            [
                ("Class", None, each.name),
                ("Trips", None, each.trips),
                ("Trips before", None, each.untolled_trips),
                ("Share of each toll paid", None, each.toll_factor),
                ("Time per trip", trip, each.mean_time),
                ("Time per trip before", trip, each.untolled_mean_time),
                ("Toll per trip", money, each.mean_payment),
                ("Change in cost per trip", trip, each.cost_change),
                ("Revenue", money, each.revenue),
            ]
        )


def _periods(effects: Effects) -> Iterator[Row]:
    """Yield a row for one run of each period."""
    total, money = effects.units.total, effects.units.money
    for each in effects.result.periods or ():
        yield _row(
            [
                ("Period", None, each.name),
                ("Weight", None, each.weight),
                ("Trips", None, each.trips),
                ("Trips before", None, each.untolled_trips),
                ("Travel time", total, each.total_time),
                ("Travel time before", total, each.untolled_total_time),
                ("Revenue", money, each.revenue),
            ]
        )
