import csv
import json
import os
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from networks import study
from pytest import approx

import secondbest as sb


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
            ["Best and worst cases", "167.85714", "lower objective"],
        ),
        ("two-link", {}, ["If demand differs", "82.82%"]),
        ("two-arc-elastic", {}, ["net benefit gained"]),
    ],
)
def test_the_report_is_whole_and_self_contained(tmp_path, case, keywords, phrases):
    sb.solve(case, out=tmp_path, **keywords)
    assert {file.name for file in tmp_path.iterdir()} == {"result.json", "links.csv", "report.html"}
    page = page_in(tmp_path)
    assert all(phrase in page.text for phrase in [*phrases, "How this was verified"])
    assert "img" in page.tags and all(address.startswith("data:") for address in page.addresses)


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
@pytest.mark.parametrize("name", ["three-link", "SiouxFalls", "Chicago-Sketch"])
def test_the_report_opens_in_chromium(public, tmp_path, name):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not on PATH")
    sb.evaluate(name if name in sb.cases() else public / name, {4: 5}, out=tmp_path)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync enable-logging=stderr dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        chromium,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}/user",
    ]
    ran = subprocess.run(
        [*command, (tmp_path / "report.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    # The page's own policy forbids every request, so an attempt would show on the console.
    assert "default-src 'none'" in ran.stdout and "CONSOLE" not in ran.stderr
    assert "How this was verified" in Page(ran.stdout).text
