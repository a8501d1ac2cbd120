"""The stress test, against the figures worked out in town.py.

A toll that is worth m minutes saves 250 m − 50 m² minutes there. That is at most 312.5.
"""

import csv

import pytest
from town import TOLL, town

import secondbest as sb
from secondbest.solvers import solve as solving


def saved(row):
    return row.result.untolled_total_time - row.result.total_time


def test_the_tolls_are_held_while_an_assumption_changes(tmp_path):
    vary = "value-of-time-scale=0.5,2"
    found = sb.schemes(town(tmp_path), tolls=TOLL, vary=vary, out=tmp_path / "out")
    assert [saved(row) for row in found.rows] == pytest.approx([200, -1200, 300])
    page = (tmp_path / "out" / "schemes.html").read_text("utf-8")
    assert "does not help in every case" in page
    assert "It does harm in “value-of-time-scale = 0.5”" in page
    assert "The most" not in page
    assert sb.Schemes.load(tmp_path / "out").stress_test


def test_every_class_has_its_value_of_time_scaled(tmp_path):
    classes = [{"name": "a", "share": 0.5, "value_of_time": 0.4}, {"name": "b", "share": 0.5}]
    found = sb.schemes(town(tmp_path, classes=classes), tolls=TOLL, vary="value-of-time-scale=2")
    assert [c.value_of_time for c in found.rows[1].result.classes] == pytest.approx([0.8, 1])


def test_several_keys_say_what_reoptimising_would_add(tmp_path, cli):
    town(tmp_path)
    command = ["schemes", str(tmp_path), "--tolls", "mill=2", "--out", str(tmp_path / "out")]
    command += ["--tollable", "mill", "--value-of-time", "0.5"]
    varied = ["--vary", "value-of-time-scale=2", "--vary", "demand.scale=1.2"]
    code, out, _ = cli(*command, *varied)
    assert code == 0 and "The scheme still helps in every case." in " ".join(out.split())
    rows = sb.Schemes.load(tmp_path / "out").rows
    assert [row.reoptimising_adds for row in rows] == pytest.approx([112.5, 12.5, 112.5], 1e-4)
    with (tmp_path / "out" / "schemes.csv").open(encoding="utf-8-sig") as file:
        assert [row["key"] for row in csv.DictReader(file)][1:] == [row.key for row in rows[1:]]


def test_without_tolls_each_case_is_searched_once(tmp_path, monkeypatch):
    searches, search = [], solving.solve
    monkeypatch.setattr(solving, "solve", lambda *given: searches.append(1) or search(*given))
    vary = ["value-of-time-scale=2", "demand.scale=1.2"]
    rows = sb.schemes(town(tmp_path), tollable="mill", vary=vary).rows
    assert len(searches) == len(rows) == 3
    assert saved(rows[0]) == pytest.approx(312.5)
    assert rows[0].reoptimising_adds == pytest.approx(0, abs=1e-6)


def test_a_saved_result_stands_in_for_the_tolls(tmp_path):
    study = town(tmp_path)
    sb.write(sb.evaluate(study, TOLL), tmp_path / "chosen")
    found = sb.schemes([study, tmp_path / "chosen"], vary="value-of-time-scale=2")
    assert [saved(row) for row in found.rows] == pytest.approx([200, 300])


def test_a_saved_area_charge_is_still_paid_once(tmp_path):
    prices = [{"name": "area", "links": ["mill", "bridge"], "once": True}]
    study = town(tmp_path, tolls={"prices": prices})
    chosen = sb.evaluate(study, {"area": 2})
    for row in sb.schemes(study, tolls=chosen, vary="value-of-time-scale=2").rows:
        assert row.result.revenue == pytest.approx(2 * 1500)
