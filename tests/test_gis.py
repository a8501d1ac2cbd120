"""GIS files in and out, coordinate systems, areas, and AequilibraE's projects."""

import json
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely
from networks import folder_of
from pytest import approx

import secondbest as sb
from secondbest.data import limits
from secondbest.data.geometry import polygons
from secondbest.data.readers import layers

FILES = Path(__file__).parent / "files"
pytestmark = pytest.mark.filterwarnings("ignore::secondbest.InputWarning")
UTM = "EPSG:32633"
EAST, NORTH = 500_000, 5_800_000
# The ring bends round through the box, although the straight line between its nodes misses it.
LINES = [[(0, 0), (3000, 0)], [(3000, 0), (6000, 0)], [(0, 0), (0, 4000), (6000, 4000), (6000, 0)]]
LINKS = {
    "id": ["west", "east", "ring"],
    "a_node": [1, 2, 1],
    "b_node": [2, 3, 3],
    "time": [4.0, 5.0, 10.0],
    "slope": [0.0, 0.0, 0.0],
    "name": ["Straße", "=1+1", None],
}
BOX = shapely.box(2000, 3000, 4000, 5000)
TRIPS = pd.DataFrame({"from": [1], "to": [3], "trips": [100]})


def placed(shapes, crs=UTM):
    convert = pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform
    return shapely.transform(
        shapes, lambda p: np.column_stack(convert(*np.add(p, [EAST, NORTH]).T))
    )


def save(path, columns, shapes, crs=UTM, layer=None):
    """Write a layer as a GIS program would, from shapes in metres around the town."""
    wkb = shapely.to_wkb(placed(shapes, crs))
    if path.suffix == ".parquet":
        about = {"encoding": "WKB", "crs": pyproj.CRS(crs).to_json_dict(), "geometry_types": []}
        geo = {"version": "1.0.0", "primary_column": "geom", "columns": {"geom": about}}
        table = pa.table(columns | {"geom": wkb.tolist()})
        pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)
        return path
    arrays = [np.array(x, object if isinstance(x[0], str) else None) for x in columns.values()]
    options = {
        "geometry_type": shapes[0].geom_type,
        "crs": pyproj.CRS(crs).to_wkt(),
        "layer": layer,
    }
    if path.suffix == ".sqlite":
        options |= {"driver": "SQLite"}
    pyogrio.raw.write(path, wkb, arrays, list(columns), **options)
    return path


def lines():
    return [shapely.LineString(line) for line in LINES]


def points():
    return shapely.points([(0, 0), (3000, 0), (6000, 0)])


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("ending", [".shp", ".gpkg", ".geojson", ".parquet"])
def test_each_format_from_file_to_geopackage(tmp_path, ending):
    save(tmp_path / f"links{ending}", LINKS, lines())
    save(tmp_path / f"nodes{ending}", {"node_id": [1, 2, 3]}, points(), "EPSG:3857")
    area = save(tmp_path / f"area{ending}", {"name": ["box"]}, [BOX], "EPSG:4326")
    TRIPS.to_parquet(tmp_path / "trips.parquet")
    study = {
        "network": {"file": str(tmp_path)},
        "periods": [{"name": "am"}, {"name": "pm", "scale": 2}],
        "tolls": {"prices": [{"name": "p", "links": f"into={area}", "per_length": "km"}]},
    }
    out = tmp_path / "out"
    for _ in range(2):
        result = sb.evaluate(study, "p=1,west=20", out=out)
    assert not result.warnings and result.total_time == approx(3000)
    # The projection shrinks lengths by 0.9996 on its central meridian.
    assert result.tolls["ring"] == approx(14 / 0.9996, rel=1e-5)
    meta, _, shapes, values = pyogrio.raw.read(out / "links.gpkg")
    written = dict(zip(meta["fields"], values, strict=True))
    assert pyproj.CRS(meta["crs"]).to_epsg() == 32633 and list(written["name"]) == LINKS["name"]
    assert shapely.equals_exact(shapely.from_wkb(shapes), placed(lines()), 1e-6).all()
    assert written["untolled_flow: pm"] == approx([200, 200, 0])
    assert written["flow: pm"] == approx([0, 0, 200])
    table = pd.read_csv(out / "links.csv", encoding="utf-8-sig")
    assert table["name"][1] == "'=1+1" and table["geometry"][2].startswith("LINESTRING")
    assert table["untolled_time: am"].tolist() == approx(table["time (input)"].tolist())


def test_one_geopackage_holds_lines_nodes_zones_and_an_area(tmp_path):
    path = tmp_path / "town.gpkg"
    unnamed = {"id": LINKS["id"], "speed": [60.0] * 3, "slope": [0.0] * 3}
    save(path, unnamed, lines(), layer="links")
    save(path, {"node_id": [7, 8, 9]}, points(), layer="nodes")
    zones = [shapely.box(-500, -500, 900, 500), shapely.box(6100, -500, 7000, 500)]
    save(path, {"taz": [1, 3]}, zones, "EPSG:4326", layer="districts")
    save(path, {"name": ["box"]}, [BOX], layer="centre")
    save(path, {"link_id": ["west"], "fee": [2.0]}, lines()[:1], layer="charges")
    study = {"network": {"file": str(path), "zones": f"{path}#districts"}}
    result = sb.assign(study, trips=TRIPS)
    assert result.total_time == approx(600 / 0.9996, rel=1e-5)
    assert [(link.tail, link.head) for link in result.links] == [(7, 8), (8, 9), (7, 9)]
    assert "the layer charges" in said(result) and len(result.warnings) == 1
    found = sb.check(study, trips=TRIPS, tollable=f"touching={path}#centre")
    assert found.selections[0].links == ["ring"]
    with pytest.raises(sb.InputError, match="which layer is the area"):
        sb.load(study, trips=TRIPS, tollable=f"into={path}")


def test_a_dbf_alone_is_a_table(tmp_path):
    save(tmp_path / "links.shp", LINKS, lines())
    for ending in (".shp", ".shx"):
        (tmp_path / f"links{ending}").unlink()
    assert sb.assign(tmp_path, trips=TRIPS).total_time == approx(900)


def test_a_link_that_crosses_an_area_pays(tmp_path):
    assert sb.evaluate(FILES / "cordon-a", "cordon=3").total_time == approx(900)
    # Without its geometry, that a link crosses is only a guess.
    links = pd.read_csv(FILES / "cordon-a/links.csv").drop(columns="geometry")
    where = {"nodes": FILES / "cordon-a/nodes.csv", "trips": TRIPS}
    found = sb.check(links, tollable=f"into={FILES}/cordon-a/area.geojson", **where)
    assert found.selections[0].links == ["in"] and "(through)" in said(found)


def test_a_cordon_in_degrees_on_a_projected_network():
    with pytest.raises(sb.InputError, match="'crs' under"):
        sb.load(FILES / "refusal-cordon-crs")
    result = sb.evaluate(FILES / "refusal-cordon-crs", "cordon=0.5", crs=UTM)
    assert result.total_time == approx(900) and result.named_prices[0].links == ["in"]
    assert "lies away from the nodes" in said(result)
    with pytest.raises(sb.InputError, match="not a known coordinate system"):
        sb.load(FILES / "refusal-cordon-crs", crs="EPSG:1")


def test_the_winding_of_a_polygon_makes_no_difference():
    folder = FILES / "geojson-boundary"
    for relation, count in (("into", 12), ("within", 24), ("touching", 48)):
        cw, ccw = (
            sb.check(folder, tollable=f"{relation}={folder}/{name}.geojson").selections[0].links
            for name in ("cw", "ccw")
        )
        assert cw == ccw and len(cw) == count


@pytest.mark.parametrize("seed", range(5))
def test_points_and_segments_in_a_polygon_agree_with_shapely(seed):
    rng = np.random.default_rng(seed)
    outline = shapely.MultiPoint(rng.integers(0, 13, (9, 2))).convex_hull
    shape = outline.difference(shapely.box(5, 5, 7, 7))
    parts = shapely.get_parts(shapely.reverse(shape) if seed % 2 else shape)
    rings = [[shapely.get_coordinates(r) for r in shapely.get_rings(part)] for part in parts]
    start, end = rng.integers(-1, 14, (2, 300, 2)).astype(float)
    covered = shapely.dwithin(shape, shapely.points(start), 1e-12)
    assert (polygons.covered(start, rings) == covered).all()
    apart = ~covered & ~polygons.covered(end, rings) & (start != end).any(axis=1)
    segments = shapely.linestrings(np.stack([start, end], axis=1))[apart]
    crossing = shapely.intersects(shape.buffer(-1e-9), segments)
    assert (polygons.crossing(start[apart], end[apart], rings) == crossing).all()


def test_a_column_of_integers_may_hold_a_fraction_or_a_word(tmp_path):
    path = save(tmp_path / "town.sqlite", LINKS | {"time": [4, 5, 10]}, lines(), layer="links")

    def time_of_the_first_link(value):
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("UPDATE links SET time = ? WHERE id = 'west'", [value])
        return sb.assign(path, trips=TRIPS).links[0].time

    assert time_of_the_first_link(0.5) == approx(0.5)
    with pytest.raises(sb.InputError, match="slow"):
        time_of_the_first_link("slow")


def test_an_aequilibrae_project_with_modes_turns_and_matrices(tmp_path):
    path = tmp_path / "project_database.sqlite"
    links = {"link_id": [1, 2, 3], "a_node": [1, 2, 1], "b_node": [2, 3, 3], "direction": [0, 1, 1]}
    links |= {"modes": ["cTM", "cM", "cTM"], "travel_time_ab": LINKS["time"], "slope": [0.0] * 3}
    save(path, links, lines(), "EPSG:4326", "links")
    save(path, {"node_id": [1, 2, 3], "is_centroid": [1, 0, 1]}, points(), "EPSG:4326", "nodes")
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            """
            CREATE TABLE modes (mode_name, mode_id, pce);
            INSERT INTO modes
                VALUES ('car', 'c', 1), ('trucks', 'T', 2.5), ('motorcycles', 'M', 0.5);
            CREATE TABLE turn_restrictions
                (restriction_id, from_node, via_node, to_node, penalty, modes);
            INSERT INTO turn_restrictions VALUES (1, 1, 2, 3, 0.5, 'c'), (2, 1, 2, 3, NULL, 'M');
            """
        )
    (tmp_path / "matrices").mkdir()
    with h5py.File(tmp_path / "matrices/demand.omx", "w") as file:
        for name, trips in (("car", 100), ("motorcycle", 10), ("trucks", 1)):
            file[f"data/{name}"] = [[0.0, trips], [0, 0]]
        file["lookup/taz"] = [1, 3]
    before = path.read_bytes()
    for keywords in ({}, {"trips": "demand"}):
        result = sb.assign(tmp_path, **keywords)
        assert result.total_time == approx(100 * 9.5 + 11 * 10) and not result.warnings
        assert result.links[-1].flow == approx(10 * 0.5 + 2.5)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("emmebank", b"\0\1", "Emme"),
        ("base.txt", b"c by hand\nt nodes init\na* 1 0 0\n", "Emme"),
        ("highway.net", b"NET PGM=\0\0\1", "Cube or TransCAD"),
        ("roads.dbd", b"\0", "TransCAD"),
        ("city.ver", b"\0", "Visum"),
        ("city.net", b"$VISION\n$NODE:NO\n1\n", "Visum"),
        ("network.xml.gz", b"\x1f\x8b", "MATSim"),
    ],
)
def test_a_foreign_format_is_named_with_its_way_out(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    for source in (tmp_path / name, tmp_path):
        with pytest.raises(sb.InputError, match=f"a file of {cause}, which is not read; [a-z]+ "):
            sb.load(source, trips=TRIPS)


def test_damaged_and_disguised_files_are_refused(tmp_path):
    path = save(tmp_path / "links.shp", LINKS, lines())
    attributes = path.with_suffix(".dbf")
    attributes.write_bytes(attributes.read_bytes()[:-50])
    with pytest.raises(sb.InputError, match="looks truncated"):
        sb.load(path, trips=TRIPS)
    attributes.unlink()
    with pytest.raises(sb.InputError, match=r"its \.dbf is missing"):
        sb.load(path, trips=TRIPS)
    for name in ("a.gpkg", "b.shp", "c.parquet"):
        (tmp_path / name).write_text("<OGRVRTDataSource></OGRVRTDataSource>")
        with pytest.raises(sb.InputError, match=r"that its name says|cannot be read"):
            sb.load(tmp_path / name, trips=TRIPS)


@pytest.mark.parametrize("ending", [".shp", ".gpkg", ".parquet"])
def test_binary_files_have_limits(tmp_path, monkeypatch, ending):
    path = save(tmp_path / f"links{ending}", LINKS, lines())
    monkeypatch.setitem(layers._LAYERS, "link table", (("links",), "Line", 2))
    with pytest.raises(sb.InputError, match=r"3 rows in .* exceed the limit"):
        sb.load(path, trips=TRIPS)
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    with pytest.raises(sb.InputError, match=r"bytes in .* exceed the limit"):
        sb.load(path, trips=TRIPS)


def test_without_the_extra(tmp_path, monkeypatch):
    paths = [save(tmp_path / f"links{ending}", LINKS, lines()) for ending in (".shp", ".parquet")]
    for name in ("pyogrio", "shapely", "pyproj", "pyarrow.parquet"):
        monkeypatch.setitem(sys.modules, name, None)
    for path in paths:
        with pytest.raises(sb.InputError, match=r"secondbest\[gis\]"):
            sb.load(path, trips=TRIPS)
    sb.evaluate(FILES / "cordon-a", "cordon=3", out=tmp_path / "out")
    assert "LINESTRING (0 0, 10 0)" in (tmp_path / "out/links.csv").read_text()
    assert not (tmp_path / "out/links.gpkg").exists()


def test_a_users_own_geopackage_is_not_replaced(tmp_path):
    folder = folder_of(tmp_path, **{"trips.csv": "from,to,trips\n1,3,100\n"})
    before = save(folder / "links.gpkg", LINKS, lines()).read_bytes()
    for _ in range(2):
        with pytest.warns(sb.InputWarning, match="is not as secondbest wrote it"):
            assert sb.assign(folder, out=folder).total_time == approx(900)
    assert (folder / "links.gpkg").read_bytes() == before
