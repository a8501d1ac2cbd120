import csv
import itertools
import json
import re
import warnings
from html.parser import HTMLParser
from pathlib import Path

import browser
import numpy as np
import pytest
from networks import flows, folder_of, random_study, study, with_random_classes
from pytest import approx

import secondbest as sb
from secondbest.report import summary
from secondbest.report.effects import Effects

RELEASED = Path(__file__).parent / "released"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


def page_in(folder):
    return Page((folder / "report.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("case", "keywords", "phrases"),
    [
        ("nine-node", {}, ["2.39%", "2,451.0434", "Who gains and who loses", "Convergence"]),
        (
            "three-link",
            {"risk": "averse"},
            ["Best and worst cases", "167.85714", "at the price of more time"],
        ),
        ("two-link", {}, ["If demand differs", "82.82%"]),
        ("two-arc-elastic", {}, ["gain in welfare", "measured by net benefit"]),
    ],
)
def test_the_report_is_whole_and_self_contained(tmp_path, case, keywords, phrases):
    sb.solve(case, out=tmp_path, **keywords)
    files = {"result.json", "links.csv", "skims.csv", "report.html", "map.html", "results.xlsx"}
    assert {file.name for file in tmp_path.iterdir()} == files
    page = page_in(tmp_path)
    assert all(phrase in page.text for phrase in [*phrases, "How this was verified"])
    assert "img" in page.tags and "script" not in page.tags
    assert [each for each in page.addresses if not each.startswith("data:")] == ["map.html"]


def test_names_stay_text(tmp_path):
    origin, end = "<script>alert(1)</script>", r"=1+$\frac$"
    roads = study([(origin, end, 0, 1), (origin, end, 2, 1)], [(origin, end, 7)], name="<b>Köln")
    sb.solve(roads, tollable="1", out=tmp_path)
    page = page_in(tmp_path)
    assert "script" not in page.tags and origin in page.text and "<b>Köln" in page.text
    row = next(csv.DictReader((tmp_path / "links.csv").read_text().splitlines()))
    assert (row["from"], row["to"], float(row["toll"])) == (origin, f"'{end}", approx(1, abs=1e-3))


def test_geojson_only_for_geographic_coordinates(public, tmp_path):
    sb.assign(public / "Anaheim", out=tmp_path)
    features = json.loads((tmp_path / "links.geojson").read_text())["features"]
    assert len(features) == 914
    assert features[0]["geometry"]["coordinates"][0] == approx([-117.9, 33.85], abs=0.2)
    sb.assign(public / "Berlin-Friedrichshain", out=tmp_path)
    assert not (tmp_path / "links.geojson").exists()


def test_the_range_plot_draws_the_closed_forms():
    figure = sb.plot_range(sb.sweep("braess", count_tolls=True))
    lines = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    for toll, worst in lines["worst"]:
        assert worst == approx(max((8176 - 74 * toll) / 13, 5528 / 11))


def test_the_performance_profile():
    def compared(*rows):
        keys = ("method", "objective", "seconds")
        shared = {"problem": "p", "status": "local"}
        return sb.Comparison(rows=[shared | dict(zip(keys, row, strict=True)) for row in rows])

    figure = sb.plot_profile(
        [compared(("a", 1, 1), ("b", 1, 3)), compared(("a", 2, 1), ("b", 1, 5))]
    )
    first, second = (dict(line.get_xydata().tolist()) for line in figure.axes[0].lines)
    assert (first, second) == ({1: 0.5, 6: 0.5}, {1: 0.5, 3: 1, 6: 1})


@pytest.mark.slow
@pytest.mark.posix
@pytest.mark.parametrize("name", ["three-link", "SiouxFalls", "Chicago-Sketch"])
def test_the_report_opens_in_chromium(public, tmp_path, wait_for, name):
    sb.evaluate(name if name in sb.cases() else public / name, {4: 5}, out=tmp_path)
    with browser.opened(tmp_path / "report.html", tmp_path) as page:
        wait_for(lambda: page.value("location.protocol + document.readyState") == "file:complete")
        assert "How this was verified" in page.value("document.body.innerText")
        # The page's own policy forbids every request, so an attempt would show in the log.
        assert "default-src 'none'" in page.value("document.head.innerHTML")
        assert page.of_kind("Log.entryAdded") == []


def town(**tables):
    """Times are minutes. With a toll of t minutes on link 1, it carries (9 − t) / 2 of 7 trips."""
    roads = study([("A", "B", 0, 1), ("A", "B", 2, 1)], [("A", "B", 7)], name="town")
    given = {"units": {"time": "min", "money": "$", "per": "day"}, "tolls": {"tollable": [1]}}
    return roads | given | {"drivers": {"value_of_time": 0.5}} | tables


def in_words(result):
    return " ".join(summary.paragraphs(Effects(result)).values())


def test_a_gain_is_told_in_the_units_of_the_study():
    text = in_words(sb.solve(town()))
    for phrase in (
        "It charges $0.50 on link 1 (A → B).",
        "There are 7 trips per day.",
        "value their time at $30.00 an hour",
        "falls by 0.00833 vehicle-hours per day, or 1.6%",
        "takes 4.43 minutes instead of 4.5",
        "Tolls collect $2.00 per day.",
        "57% pay a new toll, of $0.50 on average",
        "It is proven that no other tolls",
    ):
        assert phrase in text


@pytest.mark.parametrize(("unit", "factor"), [("s", 60), ("hours", 1 / 60)])
def test_the_words_do_not_depend_on_the_unit_of_time(unit, factor):
    roads = study([("A", "B", 0, factor), ("A", "B", 2 * factor, factor)], [("A", "B", 7)])
    other = town(network=roads["network"], drivers={"value_of_time": 0.5 / factor})
    assert in_words(sb.evaluate(other, {1: 1}, time_unit=unit)) == in_words(
        sb.evaluate(town(), {1: 1})
    )


def test_the_unit_of_time_comes_from_a_file_that_states_it(tmp_path):
    links = "from,to,time (s),slope\nA,B,0,1\nA,B,2,1\n"
    folder_of(tmp_path, links__csv=links, trips__csv="from,to,trips\nA,B,7\n")
    assert sb.assign(tmp_path).units.time == "s"
    assert sb.assign("two-arc").units.time is None
    with pytest.raises(sb.InputError, match="its times are in s, but the unit of time is given"):
        sb.assign(tmp_path, time_unit="min")
    with pytest.raises(sb.InputError, match="time_unit should be 's', 'min' or 'h'"):
        sb.assign("two-arc", time_unit="days")


@pytest.mark.filterwarnings("ignore:the objective")
def test_a_stated_unit_of_time_bears_on_speeds():
    """Ten miles at 50 mph take a fifth of an hour."""
    links = [
        {"from": 1, "to": 2, "free_flow_time": t, "slope": 0.01, "length": 10} for t in (0.15, 0.2)
    ]
    hourly = {"network": {"links": links}, "demand": {"trips": [{"from": 1, "to": 2, "trips": 20}]}}
    hourly |= {"units": {"time": "h"}, "policy": {"min_speed": [{"links": 1, "speed": 50}]}}
    assert sb.solve(hourly, tollable=[1]).links[0].time == approx(0.2, rel=1e-5)


def test_harm_is_no_good_news(tmp_path, cli):
    result = sb.evaluate(town(), {1: 3}, out=tmp_path)
    assert result.efficiency == approx(-24)
    assert [card.tone for card in summary.cards(Effects(result))] == ["bad", "bad", "neutral"]
    for text in (page_in(tmp_path).text, cli("evaluate", "two-arc", "--tolls", "1=6").out):
        assert not re.search(r"-[\d,.]+%", text)
    assert "more harm than good" in page_in(tmp_path).text


def test_it_is_said_when_no_toll_helps(tmp_path, cli):
    out = cli("solve", "two-arc", "--tollable", 2, "--out", tmp_path).out
    page = page_in(tmp_path).text
    assert "No toll helps" in out and "No toll helps" in page
    assert "Convergence" not in page and "Who gains" not in page


def test_a_change_too_small_to_show_is_no_gain(tmp_path):
    result = sb.evaluate("nine-node", {"5:7": 1e-3}, out=tmp_path)
    assert result.impact.losers and "Journeys that" not in page_in(tmp_path).text
    assert [own.trips for own in result.cost_changes] == approx([0, 0, 0, 100, 0, 0, 0])


def test_the_legend_gives_the_largest_change_each_way():
    result = sb.evaluate("nine-node", {"5:7": 8})
    change = flows(result) - result.flows["untolled"]
    less, more, _ = (text.get_text() for text in sb.plot_map(result).legends[0].texts)
    assert not np.isclose(change.max(), -change.min(), rtol=0.05)
    assert less == f"less traffic, by up to {-change.min():.3g}"
    assert more == f"more traffic, by up to {change.max():.3g}"


def test_a_name_is_drawn_whole_or_as_a_number(tmp_path):
    """No font has the last name's letter, which Unicode has not assigned."""
    names = ["Αθήνα", "北京", "दिल्ली", "القاهرة", "x\u0378"]
    roads = study([(a, b, 1, 1) for a, b in itertools.pairwise(names)], [(names[0], names[-1], 1)])
    result = sb.evaluate(roads, {1: 1}, money_unit="\u0378")
    with warnings.catch_warnings(action="error", category=UserWarning):
        figure = sb.plot_map(result)
        sb.write(result, tmp_path)
    drawn = [figure.key.get(text.get_text(), text.get_text()) for text in figure.axes[0].texts]
    assert set(names) <= set(drawn) and names[-1] in figure.key.values()
    assert names[0] not in figure.key.values()
    assert f"[{len(figure.key)}] {names[-1]}" in page_in(tmp_path).text


@pytest.mark.parametrize("seed", range(6))
def test_select_link_adds_up_to_the_flows_and_the_revenue(seed):
    found = random_study(seed, pairs=6, elastic=[None, "linear"][seed % 2])
    found = with_random_classes(found, seed) if seed % 3 == 1 else found
    if seed >= 3:
        found["periods"] = [{"name": "peak", "weight": 2}, {"name": "late", "scale": 0.5}]
    for own in found.get("classes", ()):
        own["pce"] = 2
    result = sb.evaluate(found, dict.fromkeys(found["tolls"]["tollable"], 0.3))
    users, size = result.select_link, 2 if result.classes else 1
    assert {road.link: size * road.vehicles for road in users.roads} == approx(
        {link.id: link.flow for link in result.links if link.toll}, rel=1e-4
    )
    assert users.paying_trips * users.mean_payment == approx(result.revenue, rel=1e-3)
    assert users.paying_trips <= result.trips * (1 + 1e-9)


def test_select_link_names_the_journeys():
    links = [("A", "B", 1, 1), ("B", "C", 1, 1), ("C", "D", 1, 1)]
    roads = study(links, [("A", "C", 5), ("B", "D", 2), ("C", "D", 4), ("A", "B", 1)])
    users = sb.evaluate(roads, {2: 3, 3: 1}).select_link
    assert (users.paying_trips, users.mean_payment) == approx((11, 27 / 11))
    largest = {
        r.link: [(j.origin, j.destination, round(j.vehicles, 6)) for j in r.largest]
        for r in users.roads
    }
    assert largest == {2: [("A", "C", 5), ("B", "D", 2)], 3: [("C", "D", 4), ("B", "D", 2)]}


def test_skims_hold_the_costs_before_and_after(tmp_path):
    classes = [{"name": n, "share": 0.5, "value_of_time": 0.5} for n in ("=1+1", "b")]
    result = sb.evaluate(town(classes=classes), {1: 0.5}, out=tmp_path)
    rows = list(csv.DictReader((tmp_path / "skims.csv").read_text().splitlines()))
    assert [(row["from"], row["to"], row["class"]) for row in rows] == [
        ("A", "B", "'=1+1"),
        ("A", "B", "b"),
    ]
    assert [float(rows[0][key]) for key in ("trips", "untolled_cost", "cost")] == approx(
        [3.5, 4.5, 5]
    )
    assert result.skims.cost.tolist() == approx([5, 5]) and sb.Result.load(tmp_path).skims is None


def test_skims_are_replaced_only_if_they_are_ours(tmp_path):
    skims = tmp_path / "skims.csv"
    sb.evaluate(town(), {1: 1}).save(tmp_path / "other.json")
    sb.solve(town(), out=tmp_path)
    written = skims.read_text()
    sb.write(sb.Result.load(tmp_path), tmp_path)
    assert skims.read_text() == written
    sb.write(sb.Result.load(tmp_path / "other.json"), tmp_path)
    assert not skims.exists()
    skims.write_text("mine")
    with pytest.warns(sb.InputWarning, match="skims.csv is not as secondbest wrote it"):
        sb.solve(town(), out=tmp_path)
    assert skims.read_text() == "mine"


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/*.json")), ids=lambda path: path.stem)
def test_a_released_result_has_a_report(path, tmp_path):
    sb.write(sb.Result.load(path), tmp_path)
    assert "The scheme." in page_in(tmp_path).text
