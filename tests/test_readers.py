"""What each format may hold, and the message for each thing that it may not."""

import tracemalloc

import pytest
from networks import LINKS, TRIPS, flows, folder_of, write_csv, write_gmns, write_tntp
from pytest import approx

import secondbest as sb
from secondbest.data import limits


def edit(file, *changes):
    text = file.read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    file.write_text(text)


def test_tntp_oddities(tmp_path):
    """Zone 2 is a free shortcut but closed, 70 to 3 is doubled, and zero B or power is constant."""
    net = """<FIRST THRU NODE> 4
    1 2 1 0 0 0 4
    2 3 1 0 0 0 4
    1 70 1 0 0 0.15 4
    70 3 1 0 4 0.5 0
    70 3 2 0 1 1 1
    """
    trips = "Origin 1\n1 : 99; 3 : 12; 2 : 1"
    result = sb.assign(folder_of(tmp_path, X_NET__TXT="~\n" + net, x_Trips__txt=trips))
    assert flows(result) == approx([1, 0, 12, 2, 10]) and result.total_time == approx(72)
    assert "99 trips stay within their zone" in " ".join(result.notes)
    assert sb.assign(tmp_path, close_zones=False).total_time == approx(0)


def test_tntp_columns_go_by_the_header(tmp_path):
    net = "~ Init node Term node Free Flow Time Capacity B Power Toll Length ;\n"
    net += "1 2 1 1 1 1 100 0 ;\n1 2 2 2 1 1 0 10 ;\n"
    folder_of(tmp_path, a_net__tntp=net, a_trips__tntp="Origin 1\n2 : 7;")
    assert flows(sb.assign(tmp_path)) == approx([4, 3])
    weighted = {"network": {"file": str(tmp_path), "toll_weight": 0.03, "distance_weight": 0.1}}
    assert flows(sb.assign(weighted)) == approx([3, 4])


@pytest.mark.parametrize("closure", [("\t400.5\t", "\t0\t"), ("\t2.5\t", "\tinf\t")])
def test_closed_links(tmp_path, closure):
    edit(write_tntp(tmp_path) / "city_net.tntp", *closure)
    with pytest.warns(sb.InputWarning, match="from link 1 on, are closed"):
        first = sb.assign(tmp_path).links[0]
    assert (first.flow, first.time) == (0, None)


def test_a_header_that_claims_a_billion_nodes_allocates_nothing(tmp_path):
    total = sb.assign(write_tntp(tmp_path)).total_time
    edit(
        tmp_path / "city_net.tntp", "NODES> 4", "NODES> 1000000000", "ZONES> 3", "ZONES> 1000000000"
    )
    tracemalloc.start()
    try:
        with pytest.warns(sb.InputWarning, match="1,000,000,000 nodes are declared"):
            assert sb.assign(tmp_path).total_time == approx(total)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "close_zones", "total"),
    [
        ("SiouxFalls", None, 7_480_225.3),
        ("Anaheim", None, 1_322_586.2),
        ("Anaheim", True, 1_419_913.85),
    ],
)
def test_public_gmns(public, name, close_zones, total):
    result = sb.assign(public / "gmns" / name, close_zones=close_zones)
    assert result.total_time == approx(total, rel=1e-7)


def test_gmns_with_text_ids_an_undirected_link_and_a_zone_of_two_nodes(tmp_path):
    folder_of(
        tmp_path,
        node__csv="node_id,zone_id\nwest,A\nnorth,A\neast,B\n",
        link__csv="link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,vdf_fftt,VDF_CAP\n"
        "main,east,west,false,1,60,10,,\nside,north,east,,1,60,1,9,10\n",
        demand__csv="o_zone_id,d_zone_id,volume\nA,B,10\nB,A,20\n",
    )
    result = sb.assign(tmp_path)
    assert {k.id: (k.tail, k.flow, k.time) for k in result.links} == {
        "main": ("east", approx(20), approx(1 + 0.15 * 16)),
        "main-reverse": ("west", approx(10), approx(1.15)),
        "side": ("north", approx(0), approx(9)),
    }
    assert "assuming that speeds are in the unit of length per hour" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("write", "file", "change", "message"),
    [
        (write_tntp, "city_net.tntp", ("\t3.25\t", "\t-3.25\t"), "line 9: free_flow_time must be"),
        (write_tntp, "city_net.tntp", ("\t900.0\t", "\tnan\t"), "line 9: capacity must be"),
        (write_tntp, "city_net.tntp", ("\t6.0\t0.15\t4\t;\n", ""), "line 14: .*truncated"),
        (write_tntp, "city_trips.tntp", (" : 90.25;\n", " :"), "line 12: .*truncated"),
        (write_tntp, "city_trips.tntp", ("90.25;\n", "9"), "truncated"),
        (write_csv, "links.csv", ("3,1,6.0", "1,3,6.0"), "no route leads from 3 to 2"),
        (write_csv, "links.csv", ("3.25", "soon"), "line 3: free_flow_time 'soon' is not a number"),
        (write_csv, "links.csv", ("3.25", "3,25"), "line 3: 7 cells under a header of 6"),
        (write_csv, "trips.csv", ("3,2,", "3,77,"), "line 5: zone 77 is not in the network"),
        (write_csv, "trips.csv", ("3,2,", "1,2,"), "line 5: the pair 1 to 2 repeats line 2"),
        (write_csv, "trips.csv", ("800.0", "inf"), "line 3: trips must be a finite number"),
        (write_gmns, "link.csv", ("\n2,1,4", "\n1,1,4"), "line 3: link_id 1 is already on line 2"),
        (write_gmns, "config.csv", ("meter", "furlong"), "unknown unit 'furlong'"),
    ],
)
def test_each_fault_is_named(write, file, change, message, tmp_path):
    edit(write(tmp_path) / file, *change)
    with pytest.raises(sb.InputError, match=message):
        sb.assign(tmp_path)


@pytest.mark.parametrize("write", [write_tntp, write_csv])
def test_swapped_files(write, tmp_path):
    network, trips = sorted(write(tmp_path).iterdir())
    with pytest.raises(sb.InputError, match="swapped"):
        sb.assign(trips, trips=network)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("from,to,trips\n1,1,5\n", "no demand to assign, as every trip stays within its zone"),
        ("from,to,trips\n1,2,0\n", "no demand to assign, as it lists no trips"),
        ("from;to;trips\n1;2;1.234\n", "'1.234' may have a decimal or a thousands mark"),
    ],
)
def test_trip_tables_that_cannot_be_used(rows, message, tmp_path):
    with pytest.raises(sb.InputError, match=message):
        sb.assign(folder_of(write_csv(tmp_path), trips__csv=rows))


def test_names_in_another_case(tmp_path):
    total = sb.assign(sb.init(tmp_path)).total_time
    edit(tmp_path / "trips.csv", "North", "NORTH")
    assert sb.assign(tmp_path).total_time == approx(total)
    edit(tmp_path / "links.csv", "Junction,Centre", "Junction,centre")
    with pytest.warns(sb.InputWarning, match="'centre' and 'Centre' are read as two nodes"):
        sb.assign(tmp_path)


def test_a_missing_value_in_place_of_a_node(tmp_path):
    edit(write_csv(tmp_path) / "links.csv", "\n4,2,", "\nNaN,2,")
    with pytest.warns(sb.InputWarning, match="'NaN' is read as the name of a node"):
        sb.assign(tmp_path)


def test_repeated_pairs_are_summed_on_request(tmp_path):
    folder_of(write_csv(tmp_path), trips__csv="from,to,trips\n3,1,5\n3,1,2\n")
    summed = {"network": {"file": str(tmp_path)}, "demand": {"repeated": "sum"}}
    assert sb.assign(summed).links[-1].flow == approx(7)


@pytest.mark.parametrize(("limit", "what"), [("LINKS", "7 links"), ("PAIRS", "4 OD pairs")])
def test_limits_are_named(monkeypatch, limit, what):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(sb.InputError, match=f"{what}.* exceed the limit of 3"):
        sb.assign(LINKS, trips=TRIPS)


def test_a_model_that_is_too_large_names_the_method_that_scales(public):
    with pytest.raises(sb.InputError, match=r"limit of 100,000 origin flows.*'sensitivity'"):
        sb.solve(public / "Winnipeg", method="kkt", tollable="1")
