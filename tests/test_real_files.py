"""Files as real tools write them. What could change the answer is applied, or named."""

import json
import shutil
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from networks import LINKS, TRIPS, flows, folder_of, write_csv, write_gmns, write_tntp
from pytest import approx

import secondbest as sb

FILES = Path(__file__).parent / "files"
GMNS = "link_id,from_node_id,to_node_id"
TEN = "from,to,trips\n1,2,10\n"
pytestmark = pytest.mark.filterwarnings("ignore::secondbest.InputWarning")


def said(result):
    return " ".join(result.warnings)


def assigned(folder, network=(), **keywords):
    return sb.assign({"network": {"file": str(folder), **dict(network)}}, **keywords)


@pytest.mark.parametrize(
    ("name", "total", "warning"),
    [
        ("tntp-factors", 68, ""),
        ("through-centroids", 100, ""),
        ("metres-short-links", 0.6672, ""),
        ("osm2gmns-capacity", 55_200, ""),
        ("gmns-with-time", 115, ""),
        ("osmnx-oneway", 340, ""),
        ("direction-column", 150, ""),
        ("gmns-unread-columns", 300, "ignore the tolls in 'VDF_toll_auto'"),
        ("second-class-dropped", 36, "the file demand_bus.csv"),
        ("second-class-dropped", 36, "the column truck_volume"),
        ("omx-na", 30, ""),
        ("rail-link", 20, "no road for cars"),
        ("repeated-link-id", 10, ""),
        ("false-swap", 11.5, ""),
        ("trips-init-node", 12, ""),
    ],
)
def test_totals(name, total, warning):
    result = sb.assign(FILES / name)
    assert result.total_time == approx(total)
    assert warning in said(result) and bool(warning) == bool(result.warnings)


def test_a_link_for_trucks_and_buses_is_closed_to_cars():
    tunnel = sb.assign(FILES / "gmns-truck").links[-1]
    assert (tunnel.id, tunnel.flow, tunnel.time) == ("5", approx(0), None)


@pytest.mark.parametrize("geographic", [None, True])
def test_projected_coordinates_give_no_geojson(tmp_path, geographic):
    assigned(FILES / "gmns-utm", {"geographic": geographic}, out=tmp_path)
    assert not (tmp_path / "links.geojson").exists()


def test_a_charge_that_nobody_can_avoid_does_not_loosen_the_gap():
    result = sb.assign(FILES / "huge-toll", gap=1e-4)
    assert result.total_time == approx(395.19, abs=0.05)
    cost = np.array([link.time + link.toll for link in result.links])
    paid, least = cost @ flows(result), 20 * (cost[0] + cost[1:].min())
    assert result.relative_gap == approx(1 - least / paid, abs=1e-14)


def test_nor_does_it_hide_a_saving():
    free, charged = (
        sb.solve(
            {"network": {"file": str(FILES / "huge-toll")}, "tolls": {"fixed": fixed}}, tollable="2"
        )
        for fixed in ({}, {"1": 999_999})
    )
    assert charged.total_time == approx(free.total_time) and free.total_time < 395


def test_trips_without_a_route_or_a_zone(tmp_path, cli):
    with pytest.raises(
        sb.InputError, match=r"1 trip in 1 pair.*0\.0999% of all; --drop-unroutable"
    ):
        sb.assign(FILES / "stray-trips")
    assert cli("assign", FILES / "stray-trips", "--drop-unroutable", "--json").json[
        "total_time"
    ] == approx(1000)
    folder = shutil.copytree(FILES / "stray-trips", tmp_path / "more")
    (folder / "trips.csv").write_text("from,to,trips\n1,2,70\n2,1,10\n1,9,15\n8,2,5\n")
    with pytest.raises(sb.InputError, match=r"zone 9 .* 20 trips in 2 rows \(20% of all\)"):
        sb.assign(folder)
    result = sb.assign(folder, drop_unroutable=True)
    assert result.total_time == approx(70)
    assert (
        "(20% of all) with an unknown zone, and 10 trips in 1 pair (10% of all) with no route"
        in said(result)
    )


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        ("1,3,1,0\n3,2,1,9\n", "uses a closed link"),
        ("1,3,1,9\n3,2,1,9\n", "zone that is closed; see --open-zones"),
        ("1,3,1,9\n2,3,1,9\n", "missing or point the wrong way"),
    ],
)
def test_the_true_cause_of_no_route(tmp_path, links, cause):
    nodes = "node_id,is_centroid\n1,1\n2,1\n3," + str(int("zone" in cause)) + "\n4,0\n"
    folder_of(
        tmp_path,
        links__csv=f"from,to,time,capacity\n{links}1,4,1,9\n",
        trips__csv=TEN,
        nodes__csv=nodes,
    )
    with pytest.raises(sb.InputError, match=cause):
        sb.assign(tmp_path)


def test_a_long_table_with_strange_names_is_not_called_headless(tmp_path):
    folder_of(write_csv(tmp_path), trips__csv="von,nach,fahrten\n1,2,10\n1,3,2\n")
    with pytest.raises(sb.InputError, match="needs a column 'from', and the header has von"):
        sb.assign(tmp_path)


def test_tags_in_a_trips_file_win_over_the_network_s_and_the_study_over_both(tmp_path):
    folder = shutil.copytree(FILES / "tntp-factors", tmp_path / "x")
    tags = "<DISTANCE FACTOR> 2\n<DEMAND MULTIPLIER> 2\n<PEAK SHARE> 0.1\n"
    (folder / "x_trips.tntp").write_text(f"{tags}Origin 1\n2 : 10;\n")
    result = sb.assign(folder)
    assert flows(result) == approx([6, 14]) and "<PEAK SHARE> is not understood" in said(result)
    assert flows(assigned(folder, {"distance_weight": 0})) == approx([10, 10])


@pytest.mark.parametrize(
    ("header", "values", "time"),
    [
        ("length (m),speed (km/h)", "3000,60", 3),
        ("length_km,speed_mph", "1.609344,30", 2),
        ("Length [ft],Speed [mph]", "5280,30", 2),
        ("length..m.,speed..m.s.", "600,10", 1),
        ("length_m,speed", "1609.344,30 mph", 2),
    ],
)
def test_units_in_headers(tmp_path, header, values, time):
    folder_of(tmp_path, links__csv=f"from,to,slope,{header}\n1,2,0,{values}\n", trips__csv=TEN)
    assert sb.assign(tmp_path).links[0].time == approx(time)


def test_a_derived_time_takes_the_unit_of_the_others(tmp_path):
    links = "from,to,slope,time (s),length (km),speed (kph)\n1,3,0,90,1,40\n3,2,0,,1,60\n"
    result = sb.assign(folder_of(tmp_path, links__csv=links, trips__csv=TEN))
    assert [link.time for link in result.links] == approx([90, 60])


@pytest.mark.parametrize(
    ("links", "settings", "load", "warning"),
    [
        (f"{GMNS},lanes,capacity,vdf_fftt\n1,1,2,2,3600,1", {}, 1 / 720, 'capacity_per = "link"'),
        (f"{GMNS},lanes,capacity,vdf_fftt\n1,1,2,2,3600,1", {"capacity_per": "link"}, 1 / 360, ""),
        ("from_node_id,to_node_id,lanes,capacity,time\n1,2,2,10,1", {}, 1 / 2, ""),
        ("from,to,lanes,capacity,time\n1,2,2,10,1", {}, 1, 'capacity_per = "lane"'),
        ("from,to,lanes,capacity (per lane),time\n1,2,2,10,1", {}, 1 / 2, ""),
        ("from,to,lanes,capacity_per_lane,time\n1,2,2,10,1", {}, 1 / 2, ""),
        ("from,to,capacity,time\n1,2,10,1", {"period_hours": 4}, 1 / 4, ""),
        ("from,to,capacity,time\n1,2,2,1\n2,1,9,1", {}, 5, "95 times their free-flow time"),
        ("from,to,capacity,time\n1,2,2,1", {}, 5, "5.0 times their capacity"),
        (
            f"{GMNS},lanes,capacity,vdf_fftt,vdf_preload\n1,1,2,NaN,10,1,7",
            {},
            1.7,
            "",
        ),
        (f"{GMNS},capacity,vdf_fftt,vdf_preload,VDF_PHF1\n1,1,2,10,1,0,1", {}, 1, ""),
    ],
)
def test_capacities(tmp_path, links, settings, load, warning):
    result = assigned(folder_of(tmp_path, links__csv=links + "\n", trips__csv=TEN), settings)
    assert result.links[0].time - 1 == approx(0.15 * load**4, rel=1e-3)
    assert warning in said(result) and bool(warning) == bool(result.warnings)


def test_defaults_by_link_type(tmp_path, cli):
    links = f"{GMNS},facility_type,length,free_speed,lanes,capacity\n"
    links += "1,1,3,motorway,1,,,\n2,3,4,residential,1,,,\n3,4,2,motorway,1,20,1,10\n"
    folder_of(tmp_path, link__csv=links, demand__csv=TEN)
    assert (
        "types motorway, residential); fill it in, or give --default-speed"
        in cli("assign", tmp_path).err
    )
    flags = [
        "--default-speed=motorway=120,30",
        "--default-lanes=Motorway=2",
        "--default-capacity=5",
    ]
    times = [link["time"] for link in cli("assign", tmp_path, *flags, "--json").json["links"]]
    assert times == approx([0.5 * 1.15, 2 * 3.4, 3 * 1.15])
    by_study = {"default_speed": {"motorwy": 120, "other": 30}, "default_capacity": 5}
    assert "did you mean 'motorway'" in said(assigned(tmp_path, by_study))


@pytest.mark.parametrize(
    ("unit", "length", "minutes", "warning"),
    [("mile", 3648, 3648 / 5280 * 2, "the coordinates show ft"), ("", 1112, 1.112 * 2, "")],
)
def test_lengths_against_coordinates(tmp_path, unit, length, minutes, warning):
    result = sb.assign(
        folder_of(
            tmp_path,
            link__csv=f"{GMNS},length,free_speed,capacity\n1,1,2,{length},30,9000\n",
            node__csv="node_id,x_coord,y_coord\n1,10,50\n2,10,50.01\n",
            config__csv=f"long_length,crs\n{unit},4326\n",
            demand__csv=TEN,
        )
    )
    assert result.links[0].time == approx(minutes) and warning in said(result)


@pytest.mark.parametrize(
    ("values", "warning"), [("55.6,50", "would take 67 minutes"), ("1,800", "typical speed is 800")]
)
def test_implausible_times_without_coordinates(tmp_path, values, warning):
    links = f"{GMNS},capacity,length,free_speed\n1,1,2,900,{values}\n"
    result = sb.assign(folder_of(tmp_path, link__csv=links, demand__csv=TEN))
    assert warning in said(result) and "length_unit" in said(result)


def test_aequilibrae_directions_and_modes(tmp_path):
    links = "link_id,a_node,b_node,direction,modes,travel_time_ab,travel_time_ba,capacity_ab,b\n"
    links += "1,1,2,0,cw,3,4,9,0\n2,3,2,-1,c,,5,9,0\n3,1,2,1,wb,1,,9,0\n"
    trips = "from,to,trips\n1,3,1\n2,1,1\n"
    result = sb.assign(folder_of(tmp_path, links__csv=links, trips__csv=trips))
    assert [(k.id, k.tail, k.head, k.time) for k in result.links] == [
        ("1", 1, 2, approx(3)), ("1-reverse", 2, 1, approx(4)),
        ("2", 2, 3, approx(5)), ("3", 1, 2, None),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("time", "links", "warning"), [("vdf_fftt", 2, ""), ("time", 1, "as in DTALite")]
)
def test_dir_flag_is_a_direction_only_for_dtalite(tmp_path, time, links, warning):
    text = f"{GMNS},dir_flag,capacity,{time}\n1,1,2,0,99,1\n"
    result = sb.assign(folder_of(tmp_path, link__csv=text, demand__csv=TEN))
    assert len(result.links) == links and warning in said(result)


def test_an_osmnx_graph_shares_its_lanes_between_the_directions():
    graph = nx.MultiDiGraph()
    street = {"osmid": [7, 8], "oneway": False, "lanes": ["4", "6"], "travel_time": 10.0}
    graph.add_edge(1, 2, reversed=False, highway="primary", **street)
    graph.add_edge(2, 1, reversed=True, highway="primary", **street)
    trips = pd.DataFrame({"from": [1], "to": [2], "trips": [10]})
    result = sb.assign(graph, trips=trips, default_capacity={"primary": 5})
    assert [link.time for link in result.links] == approx([11.5, 10])


def test_uses_are_looked_up_in_their_groups(tmp_path):
    links, uses = f"{GMNS},time,slope,allowed_uses\n", ["active", "hov2", "odd", "motors"]
    links += "".join(f"{n},1,2,{n},0,{use}\n" for n, use in enumerate(uses))
    groups = 'use_group,uses\nactive,"walk, bike"\nmotors,"sov, bus"\n'
    result = sb.assign(folder_of(tmp_path, link__csv=links, demand__csv=TEN, use_group__csv=groups))
    assert [link.time for link in result.links] == [None, None, approx(2), approx(3)]
    assert "allowed uses 'odd'" in said(result)


@pytest.mark.parametrize(
    ("name", "text", "time", "warning"),
    [
        (
            "settings.csv",
            "demand_period_starting_hours,demand_period_ending_hours\n7,9\n",
            1 + 0.15 / 16,
            "",
        ),
        ("settings.yml", "demand_periods:\n  - time_period: 0700_0900\n", 1.15, "period_hours = 2"),
        (
            "settings.yml",
            "demand_files:\n  - file_name: x\n    scale_factor: 2\n",
            1.15,
            "scale_factor 2",
        ),
        ("mode_type.csv", "mode_type,pce\nsov,1\ntruck,2\n", 1.15, "sov, truck"),
        (
            "link_performance.csv",
            "link_id,volume\n1,8\n",
            1.15,
            "differ by 25.0% from those in link_",
        ),
        ("movement.csv", "mvmt_id\n1\n", 1.15, "turns are neither banned"),
    ],
)
def test_the_settings_of_other_tools(tmp_path, name, text, time, warning):
    folder_of(tmp_path, link__csv=f"{GMNS},capacity,vdf_fftt\n1,1,2,10,1\n", demand__csv=TEN)
    (tmp_path / name).write_text(text)
    result = sb.assign(tmp_path)
    assert result.total_time == approx(10 * time) and warning in said(result)


@pytest.mark.parametrize(("origin", "total"), [(1, 20), (0, 10)])
def test_zone_0_is_no_zone_unless_it_has_trips(tmp_path, origin, total):
    folder_of(
        tmp_path,
        link__csv=f"{GMNS},time,slope\n1,1,3,0.5,0\n2,3,4,0.5,0\n3,4,2,1,0\n",
        node__csv="node_id,zone_id\n1,1\n2,2\n3,0\n4,0\n",
        demand__csv=f"o_zone_id,d_zone_id,volume\n{origin},2,10\n",
    )
    assert sb.assign(tmp_path, close_zones=True).total_time == approx(total)


def test_a_short_cut_through_an_unmarked_centroid_is_named(tmp_path):
    folder = shutil.copytree(FILES / "through-centroids", tmp_path / "unmarked")
    (folder / "node.csv").write_text("node_id,zone_id\n1,1\n2,2\n3,3\n4,\n5,\n")
    with pytest.warns(sb.InputWarning, match="through node 3 .*--close-zones"):
        assert sb.assign(folder).total_time == approx(0)
    assert sb.assign(folder, close_zones=True).total_time == approx(100)
    assert not sb.assign(folder, close_zones=False).warnings
    assert sb.assign(FILES / "through-centroids", close_zones=False).total_time == approx(0)


def test_gmns_anaheim_is_warned_of_until_its_zones_are_closed(public):
    warnings = said(sb.assign(public / "gmns" / "Anaheim"))
    assert "--close-zones" in warnings and "differ by 41.5% from those in 'ref_volume'" in warnings
    assert not sb.assign(public / "gmns" / "Anaheim", close_zones=True).warnings


@pytest.mark.parametrize(
    "name", ["SiouxFalls", "Anaheim", "Winnipeg", "Chicago-Sketch", "gmns/SiouxFalls"]
)
def test_sound_networks_raise_no_alarm(public, name):
    assert sb.check(public / name).warnings == []


@pytest.mark.parametrize(
    ("trips", "warning"),
    [
        ("from,to,trips,dist_km,o_zone_name\n1,2,10,3.5,A\n", ""),
        ("from,to,trips,mode\n1,2,10,car\n1,3,5,bus\n", "the column mode"),
        ("from,to,trips\n1,2,10\n1,3,\n", "line 3: 1 row without a number"),
        ("from,to,trips (thousands)\n1,2,10\n", "trips in 'thousands'"),
    ],
)
def test_further_columns_of_trips(tmp_path, trips, warning):
    result = sb.assign(folder_of(write_csv(tmp_path), trips__csv=trips))
    assert warning in said(result) and bool(warning) == bool(result.warnings)


def test_a_long_table_whose_trips_are_called_total(tmp_path):
    rows = "orig_taz,dest_taz,total\n" + "1,2,0.01\n" * 6000
    folder_of(tmp_path, links__csv="from,to,time,slope\n1,2,1,0\n", trips__csv=rows)
    summed = {"network": {"file": str(tmp_path)}, "demand": {"repeated": "sum"}}
    assert sb.assign(summed).total_time == approx(60)


def test_further_sheets_of_trips(tmp_path):
    with pd.ExcelWriter(tmp_path / "city.xlsx") as book:
        for name, table in {"links": LINKS, "trips": TRIPS, "trucks": TRIPS}.items():
            table.to_excel(book, sheet_name=name, index=False)
    assert "the sheet trucks of" in said(sb.assign(tmp_path / "city.xlsx"))


def test_daily_trips_on_hourly_capacities(tmp_path):
    links, trips = "from,to,time,capacity (veh/h)\n1,2,1,99\n", "from,to,trips (veh/day)\n1,2,10\n"
    assert "per day, but capacities per hour" in said(
        sb.assign(folder_of(tmp_path, links__csv=links, trips__csv=trips))
    )


def test_omx_attributes(tmp_path):
    shutil.copy(FILES / "omx-na" / "links.csv", tmp_path)
    with h5py.File(tmp_path / "trips.omx", "w") as file:
        file["data/cars"], file["lookup/zone"] = [[0, 5], [np.nan, 0]], [1, 2]
        file["data/cars"].attrs.update({"NA": np.nan, "scale_factor": 10, "description": "a"})
    result = sb.assign(tmp_path)
    assert result.total_time == approx(30) and "SCALE_FACTOR = 10 is not applied" in said(result)


def test_check_names_columns_units_and_findings(tmp_path, cli):
    found = sb.check(write_gmns(tmp_path))
    links = found.sources[0]
    assert (found.links, found.zones, found.trips) == (7, 3, approx(1860.75))
    assert (links.columns["speed"], links.units["length"]) == ("free_speed", "m")
    out = cli("check", FILES / "gmns-unread-columns").out
    assert "vdf_plf" in out and out.count("ignore the tolls") == 1
    assert cli("check", write_tntp(tmp_path) / "city_net.tntp", "--json").json["pairs"] == 4


def test_warnings_head_the_report_and_are_saved(tmp_path):
    sb.solve(FILES / "second-class-dropped", out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        page.index("demand_bus.csv") < page.index('<div class="cards">') and str(FILES) not in page
    )
    assert len(json.loads((tmp_path / "result.json").read_text())["warnings"]) == 1
