"""Schemes side by side, and trade-off curves."""

import shutil
import signal

import pandas as pd
import pytest
from networks import random_study, study
from pytest import approx
from test_report import RELEASED, Page

import secondbest as sb
from secondbest.report import side_by_side
from secondbest.solvers import solve as solving

# With the toll t on link 1, total time is 31 + (t − 1)² / 2, and revenue is t (9 − t) / 2.
TWO_ARC = study([(1, 2, 0, 1), (1, 2, 2, 1)], [(1, 2, 7)], tolls={"tollable": [1], "max_toll": 8})


def totals(found):
    return [row.result and row.result.total_time for row in found.rows]


def page_in(folder):
    return Page((folder / "schemes.html").read_text(encoding="utf-8"))


def test_studies_are_solved_and_results_loaded(tmp_path, cli):
    sb.evaluate("two-arc", {1: 3}, out=tmp_path / "dear")
    sb.evaluate("two-arc", {1: 0.5}).save(tmp_path / "cheap.json")
    sources = "two-arc", tmp_path / "dear", tmp_path / "cheap.json"
    out = cli("schemes", *sources, "--out", tmp_path / "all").out
    found = sb.Schemes.load(tmp_path / "all")
    assert [row.name for row in found.rows] == ["two-arc", "dear", "cheap"]
    assert totals(found) == approx([31, 33, 31.125])
    assert sb.Result.load(tmp_path / "all" / "1-two-arc") == found.rows[0].result
    page = page_in(tmp_path / "all")
    for text in (out, page.text):
        assert "The most time saved is 0.5 time units, by “two-arc”." in text
        assert "“dear” makes traffic worse than it is today." in text
    assert page.tags.count("img") == 4 and all(a.startswith("data:") for a in page.addresses)
    assert cli("schemes", *sources, "--csv").out.splitlines()[2].startswith("dear,dear,,optimal,")


@pytest.mark.slow
def test_the_curve_of_a_revenue_floor_has_a_closed_form():
    with pytest.warns(sb.InputWarning, match="worse than"):
        found = sb.schemes(TWO_ARC, vary="min-revenue=0,7,100,9")
    assert totals(found) == [approx(31), approx(31.5), None, approx(33)]
    assert "no tolls were found" in found.rows[2].message
    gains, revenues = (axes.lines[0].get_xydata() for axes in sb.plot_schemes(found).axes)
    assert gains.ravel() == approx([0, 0.5, 7, 0, 9, -1.5], abs=1e-4)
    assert revenues[:, 1] == approx([4, 7, 9], rel=1e-5)


@pytest.mark.parametrize(
    ("key", "value", "total"),
    [
        ("max-toll", 0.5, 31.125),
        ("tolls.max_toll", 0.5, 31.125),
        ("scale", 3 / 7, 7),
        ("demand.trips.1.trips", 3, 7),
        ("policy.max_flow.1", 3, 33),
        ("network.links.2.free_flow_time", 0, 24.5),
        ("classes.all.toll_factor", 0, 31.5),
    ],
)
@pytest.mark.filterwarnings("ignore:the objective")
def test_any_number_can_be_varied(key, value, total):
    problem = TWO_ARC | {"classes": [{"name": "all", "share": 1}]} if "classes" in key else TWO_ARC
    assert totals(sb.schemes(problem, vary={key: [value]})) == approx([total], rel=1e-5)


def test_each_point_starts_from_its_neighbour():
    """This method finds the best toll only at its last call, and else keeps what it is given."""
    hints = []

    def lazy(run):
        hints.append([float(hint[0]) for hint in run.hints])
        return [1] if len(hints) == 3 else run.hints[0] if run.hints else [0.5]

    found = sb.schemes(TWO_ARC, vary="max-toll=4,0.75,5", method=lazy)
    assert hints == [[], [0.5], [0.5], [0.75], [0.75]]
    assert totals(found) == approx([31.03125, 31.03125, 31])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_more_links_never_do_worse(seed):
    keywords = {"tollable": "all", "max_iterations": 20, "starts": 1}
    found = totals(sb.schemes(random_study(seed), vary="max-tolled=3,2,1", **keywords))
    assert found[0] <= found[1] * (1 + 1e-6) and found[1] <= found[2] * (1 + 1e-6)


def test_ctrl_c_ends_the_whole_curve():
    def interrupted(_):
        signal.raise_signal(signal.SIGINT)
        return [0.5]

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        first, second = sb.schemes(TWO_ARC, vary="max-toll=1,2", method=interrupted).rows
    finally:
        signal.signal(signal.SIGINT, before)
    assert (first.result.tolls, second.result) == ({1: 0.5}, None) and "stopped" in second.message


def test_names_stay_text_and_unlike_units_are_not_set_on_one_scale(tmp_path):
    named = {"<script>": sb.evaluate("two-arc"), "=1+1": sb.evaluate("two-arc", time_unit="h")}
    sb.schemes(named, out=tmp_path)
    page = page_in(tmp_path)
    assert "script" not in page.tags and "<script>" in page.text and "different units" in page.text
    assert "\n'=1+1," in (tmp_path / "schemes.csv").read_text()


def test_only_earlier_schemes_are_replaced(tmp_path):
    saved = sb.Schemes.load(RELEASED / "format-1" / "schemes")
    results = [row.result for row in saved.rows]
    for _ in range(2):
        assert totals(sb.schemes(results, out=tmp_path)) == approx([31.125, 31])
    (tmp_path / "schemes.csv").write_text("mine")
    with pytest.raises(sb.InputError, match=r"would overwrite its schemes\.csv"):
        sb.schemes(results, out=tmp_path)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"vary": "max-tolled"}, "one key and its values"),
        ({"vary": "max-tolled=1,two"}, "over numbers"),
        ({"vary": "max-tolled=1.5"}, "max_tolled should be a valid integer"),
        ({"vary": "max-toll=1,nan"}, "finite"),
        ({"vary": "max-tolld=1"}, "did you mean 'max_toll"),
        ({"vary": "demand.scal=1"}, "did you mean 'scale'"),
        ({"vary": "network.links.9.slope=1"}, "network.links has no '9'"),
        ({"vary": "tolls.max_toll=1", "max_toll": 2}, "both varied and given"),
        ({"model": "kkt"}, "unknown key 'model'"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(sb.InputError, match=message):
        sb.schemes(TWO_ARC, **keywords)


def test_results_take_no_changes():
    result = sb.evaluate("two-arc")
    with pytest.raises(sb.InputError, match="only a study can be varied"):
        sb.schemes(result, vary="max-toll=1")
    with pytest.raises(sb.InputError, match="'max_toll' has no effect"):
        sb.schemes(result, max_toll=1)
    with pytest.raises(sb.InputError, match="at least one problem"):
        sb.schemes()


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"drivers": {"value_of_time": 2}}, "their drivers"),
        ({"classes": [{"name": "all", "toll_factor": 0.5}]}, "their drivers"),
        ({"demand": {"trips": [{"from": 1, "to": 2, "trips": 9}]}}, "their demand"),
        ({"network": study([(1, 2, 0, 1), (1, 2, 3, 1)], [])["network"]}, "their traffic"),
    ],
)
def test_no_winner_is_named_among_unlike_studies(tmp_path, cli, change, difference):
    for name, problem in (("one", TWO_ARC), ("other", TWO_ARC | change)):
        sb.evaluate(problem, {1: 1}).save(tmp_path / f"{name}.json")
    out = cli("schemes", tmp_path / "one.json", tmp_path / "other.json").out
    assert f"The schemes differ in {difference}" in out and "The most" not in out


@pytest.mark.parametrize("key", ["value-of-time", "drivers.value_of_time"])
def test_a_value_of_time_that_no_paying_class_takes_is_warned_of(key):
    paying = {"name": "paying", "share": 0.9, "value_of_time": 2}
    classes = [paying, {"name": "exempt", "share": 0.1, "toll_factor": 0}]
    with pytest.warns(sb.InputWarning, match=r"have their own \(paying\), so it has no effect"):
        found = sb.schemes(TWO_ARC | {"classes": classes}, vary=f"{key}=1,3")
    assert "has no effect" in found.rows[0].result.warnings[0]
    assert "all give the same tolls" in " ".join(side_by_side.verdict(found))


def test_the_table_names_its_units_and_replaces_a_released_one(tmp_path):
    folder = shutil.copytree(RELEASED / "230a37d" / "schemes", tmp_path / "out")
    sb.schemes(sb.evaluate("two-arc", {1: 1}, time_unit="min", money_unit="EUR"), out=folder)
    (row,) = pd.read_csv(folder / "schemes.csv").itertuples()
    assert (row.total_time_unit, row.money_unit) == ("vehicle-minutes", "EUR")
    assert (row.total_time, row.vehicle_hours_saved) == approx((31, 0.5 / 60))


def test_a_killed_curve_goes_on_where_it_was(tmp_path, monkeypatch):
    solved, solve = [], solving.solve

    def counted(problem, *rest):
        solved.append(problem.scheme.max_toll)
        if solved == [1, 0.5]:
            raise SystemExit
        return solve(problem, *rest)

    monkeypatch.setattr(solving, "solve", counted)
    with pytest.raises(SystemExit):
        sb.schemes(TWO_ARC, vary="max-toll=1,0.5", out=tmp_path)
    found = sb.schemes(TWO_ARC, vary="max-toll=1,0.5", out=tmp_path)
    assert solved == [1, 0.5, 0.5] and totals(found) == approx([31, 31.125])
    assert not list(tmp_path.glob("*/.*"))
