"""What is handed over beside the report: the map, the workbook, and displays in a notebook."""

import inspect
import sys
from types import SimpleNamespace

import browser
import openpyxl
import pytest
from matplotlib.figure import Figure
from town import TOLL, town

import secondbest as sb
from secondbest.report.profiles import profile
from secondbest.solvers.runtime import progress

MARKUP = '</script><img src=x onerror="document.title=1">'
NAMES = ("Mill Lane", "=1+1", MARKUP)
CLASSES = [{"name": "cars", "share": 0.8}, {"name": MARKUP, "share": 0.2, "toll_factor": 0}]
PERIODS = [{"name": "am"}, {"name": "pm", "scale": 0.6}]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    study = town(folder, NAMES, classes=CLASSES, periods=PERIODS)
    sb.write(result := sb.evaluate(study, TOLL), folder / "out")
    return result, folder / "out"


def test_the_workbook_has_numbers_under_their_units(written):
    book = openpyxl.load_workbook(written[1] / "results.xlsx")
    assert book.sheetnames == ["Summary", "Prices", "Links", "Classes", "Periods"]
    periods = {column[0]: column[1] for column in book["Periods"].iter_cols(values_only=True)}
    assert periods["Travel time (vehicle-hours)"] == pytest.approx((29_800 + 7500) / 60)
    assert periods["Revenue (€)"] == pytest.approx(2 * 500)
    roads = [(cell.value, cell.data_type) for cell in book["Links"]["A"][1:]]
    assert roads == [(name, "s") for name in NAMES]


def test_the_report_names_roads_and_links_to_the_map(written):
    page = (written[1] / "report.html").read_text("utf-8")
    assert "Mill Lane" in page and 'href="map.html"' in page
    assert "<script" not in page and "<img src=x" not in page


@pytest.mark.parametrize("name", ["results.xlsx", "map.html"])
def test_a_users_own_file_of_that_name_is_kept(written, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.warns(sb.InputWarning, match=name):
        sb.write(written[0], tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_a_notebook_shows_tables_of_plain_text(written, tmp_path):
    row = {"problem": MARKUP, "method": "kkt", "status": "local", "objective": 31}
    checked = sb.check(town(tmp_path, NAMES, classes=CLASSES))
    for shown in (written[0], checked, sb.Comparison(rows=[row])):
        html = shown._repr_html_()
        assert "<table" in html and "<img" not in html
    assert "&lt;/script&gt;" in written[0]._repr_html_()


def test_a_notebook_shows_the_steps_of_a_long_run(monkeypatch):
    lines = []

    def display(data, **options):
        lines.append(data["text/plain"])
        return SimpleNamespace(update=display)

    shell, shown = SimpleNamespace(kernel=None), SimpleNamespace(display=display)
    notebook = SimpleNamespace(get_ipython=lambda: shell, display=shown)
    monkeypatch.setitem(sys.modules, "IPython", notebook)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress.progress, "handlers", [])
    sb.solve("two-arc")
    assert " s: " in lines[0] and lines[-1] == ""
    assert not progress.progress.handlers


def test_every_plot_takes_axes(written):
    plots = [getattr(sb, name) for name in sb.__all__ if name.startswith("plot_")]
    assert all("ax" in inspect.signature(plot).parameters for plot in plots)
    left, right = (figure := Figure()).subplots(1, 2)
    assert sb.plot_map(written[0], ax=left) is figure
    assert left.collections and not right.collections


def test_a_profile_can_count_iterations():
    common = {"problem": "town", "status": "local", "objective": 31}
    rows = [common | {"method": m, "iterations": n} for m, n in (("kkt", 10), ("mpec", 40))]
    _, scores = profile(sb.Comparison(rows=rows), 1e-5, "iterations")
    assert scores == {"kkt": [pytest.approx(1)], "mpec": [pytest.approx(4)]}


@pytest.mark.slow
@pytest.mark.posix
def test_the_map_is_explored_in_a_browser_without_a_network(written, tmp_path, wait_for):
    with browser.opened(written[1] / "map.html", tmp_path) as page:
        wait_for(lambda: page.value("document.body?.dataset.ready"))
        page.picture()
        whole = page.value("unitsPerPixel()")
        page.mouse("mouseWheel", 800, 400, deltaX=0, deltaY=-300)
        wait_for(lambda: page.value("unitsPerPixel()") < 0.95 * whole)

        page.choose("period", "am")
        page.type("search", "mill l")
        assert page.text("title") == "Mill Lane (link mill)"
        assert "Vehicles 1,000 800 Time (minutes) 20 18" in " ".join(page.text("figures").split())

        before = page.picture()
        page.choose("layer", "Congestion before")
        assert "the empty time" in page.text("legend") and page.picture() != before

        # A search puts its road in the middle of the view, where the pointer then finds it again.
        page.type("search", "bridge")
        page.value("showFigures('', [])")
        page.picture()
        x, y = page.value(
            "{const r = element('plot').getBoundingClientRect();"
            "[r.x + r.width / 2, r.y + r.height / 2]}"
        )
        page.mouse("mouseMoved", x, y)
        wait_for(lambda: page.text("title"))
        assert page.text("title") == f"{MARKUP} (link bridge)"
        assert not page.value("document.images.length")

        assert not page.of_kind("Runtime.exceptionThrown")
        asked = [event["request"]["url"] for event in page.of_kind("Network.requestWillBeSent")]
        assert all(url.startswith(("file:", "data:", "blob:")) for url in asked)


def test_a_folder_of_inputs_reads_the_same_with_a_result_in_it(tmp_path):
    town(tmp_path)
    (tmp_path / "links.csv").rename(tmp_path / "network.csv")
    (tmp_path / "trips.csv").write_text(",West,Centre\nWest,,1500\nCentre,,\n")
    before = sb.check(tmp_path)
    assert ("trips.csv", "used") in [(entry.name, entry.status) for entry in before.account]
    sb.write(sb.evaluate(tmp_path, TOLL), tmp_path)
    after = sb.check(tmp_path)
    assert (after.sources, after.warnings) == (before.sources, before.warnings)
