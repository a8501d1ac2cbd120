"""Periods of the day, and the files that hold trips by class and period."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from networks import flows, folder_of, random_study, study, with_random_classes
from pytest import approx
from scipy import optimize

import secondbest as sb

PEAK, NIGHT = {"name": "peak", "weight": 2}, {"name": "night", "scale": 0.6, "weight": 5}
BY_PERIOD = {
    "prices": [{"name": name, "links": [1], "periods": name} for name in ("peak", "night")]
}


def day(*periods, **tables):
    """Times x and 4 + x. With d trips and a toll p, x = (d + 4 − p) / 2, and p = 2 is best."""
    found = study([(1, 2, 0, 1), (1, 2, 4, 1)], [(1, 2, 10)], tolls={"tollable": [1]})
    return found | {"periods": list(periods or (PEAK, NIGHT))} | tables


def test_totals_count_each_period_by_its_weight():
    result = sb.evaluate(day(tolls=BY_PERIOD), "peak=2")
    peak, night = result.periods
    assert (peak.total_time, peak.untolled_total_time, peak.revenue) == approx((68, 70, 12))
    assert (night.total_time, night.trips, night.revenue) == approx((30, 6, 0))
    assert (flows(peak), flows(night)) == (approx([6, 4]), approx([5, 1]))
    assert (result.total_time, result.revenue) == approx((2 * 68 + 5 * 30, 24))
    assert flows(result) == approx([37, 13]) and result.flows["untolled"] == approx([39, 11])
    assert sum(link.flow * link.time for link in result.links) == approx(result.total_time)
    assert result.optimum_total_time == approx(2 * 68 + 5 * 28) and result.tolls == {1: 2}
    assert result.to_frame()["toll: night"].tolist() == [0, 0]
    assert sb.evaluate(day(), result).total_time == approx(result.total_time)
    with pytest.raises(sb.InputError, match="has other periods"):
        sb.evaluate(day(PEAK), result)


@pytest.mark.parametrize("method", ["sensitivity", "kkt", "mpec", "simplex", "policy"])
def test_one_price_is_a_compromise_and_two_are_none(method):
    """At half the capacity of road 1, x = (10 − p) / 3 by night, and p = 2 is still best."""
    periods = PEAK, NIGHT | {"capacity_factor": {"1": 0.5}}
    weights = {"objective": {"weights": {"2": 1.5}}}

    def by_hand(peak, night):
        x, y = (14 - peak) / 2, (10 - night) / 3
        return 2 * (x**2 + 1.5 * (10 - x) * (14 - x)) + 5 * (2 * y**2 + 1.5 * (6 - y) * (10 - y))

    shared = sb.solve(day(*periods, **weights), method=method)
    best = optimize.minimize_scalar(lambda p: by_hand(p, p), bounds=(0, 4), options={"xatol": 1e-9})
    assert shared.objective == approx(best.fun, rel=1e-6)
    both = sb.solve(day(*periods, tolls=BY_PERIOD), method=method)
    assert both.prices == approx({"peak": 2, "night": 2}, abs=2e-3) and both.status == "optimal"


@pytest.mark.parametrize("method", ["policy", "kkt"])
@pytest.mark.parametrize(
    ("policy", "prices"),
    [
        ({"max_flow": {"1": 5}}, [4, 2]),
        ({"max_flow": {"1": 25}, "scope": {"max_flow": "day"}}, [4, 4]),
        ({"max_revenue": 8, "scope": {"max_revenue": "period"}}, [7 - 33**0.5, 2]),
        ({"max_cost_rise": 0.1, "scope": {"max_cost_rise": "period"}}, [1.4, 1]),
        # 10 p₁ + 15 p₂ ≤ 29, and 2 (p₁ − 2) / 10 = 5 (p₂ − 2) / 15 at the best.
        ({"max_cost_rise": 0.1}, [2 - 21 / 19, 2 - 63 / 95]),
    ],
)
@pytest.mark.slow
def test_limits_in_each_period_and_over_the_day(method, policy, prices):
    """A trip's cost is (d + 4 + p) / 2, and the day's time rises with Σ weight (p − 2)² / 2."""
    result = sb.solve(day(tolls=BY_PERIOD, policy=policy), method=method)
    assert list(result.prices.values()) == approx(prices, abs=2e-3)
    again = sb.evaluate(day(tolls=BY_PERIOD, policy=policy), result)
    assert min(row.slack for row in again.constraints) == approx(0, abs=1e-3)


def test_a_modeller_names_a_periods_link():
    model = sb.build(day(tolls=BY_PERIOD), "policy")
    model.quiet = pyo.Constraint(expr=model.flow["night/1"] <= 3)
    assert sb.solve(model).prices == approx({"peak": 2, "night": 4}, abs=1e-3)


def random_day(seed, **kind):
    found = random_study(seed, pairs=4, **kind)
    links = found["network"]["links"]
    turn = next(n for n, link in enumerate(links, 1) if link["from"] == links[0]["to"])
    found["network"]["turns"] = [{"from_link": 1, "to_link": turn, "penalty": 0.5}]
    found = with_random_classes(found, seed) if seed % 2 else found
    return found, [PEAK | {"capacity_factor": 1.3}, NIGHT]


@pytest.mark.parametrize(
    ("seed", "kind"),
    [
        (0, {}),
        (1, {}),
        (2, {"elastic": "linear"}),
        (3, {"elastic": "exponential"}),
        (4, {"cost": "flat"}),
    ],
)
def test_a_day_is_the_sum_of_its_periods(seed, kind):
    found, periods = random_day(seed, **kind)
    drivers, prices = sb.evaluator(found | {"periods": periods}), np.array([0.83, 0.41])
    apart = [sb.evaluator(found | {"periods": [own | {"weight": 1}]})(prices) for own in periods]
    whole = drivers(prices)
    for name in ("objective", "gradient", "total_time", "revenue"):
        parts = [getattr(own, name) for own in apart]
        assert getattr(whole, name) == approx(2 * parts[0] + 5 * parts[1], rel=1e-5, abs=1e-6)
    night = found | {"demand": found["demand"] | {"scale": 0.6}}
    assert apart[1].objective == approx(sb.evaluator(night)(prices).objective)
    result = sb.evaluate(
        found | {"periods": periods}, dict(zip(drivers.names, prices, strict=True))
    )
    assert (result.objective, result.revenue) == approx((whole.objective, whole.revenue))


def test_a_cost_of_ones_own_and_interactions_stretch_with_capacity():
    class Affine(sb.Cost):
        def time(self, flow, link=slice(None)):
            return np.array([0, 4])[link] + flow

    problem = sb.load(day(PEAK | {"capacity_factor": 2}, NIGHT))
    own = replace(problem, network=replace(problem.network, cost=Affine()))
    assert sb.solve(own, method="kkt").total_time == approx(sb.solve(problem).total_time)
    found = study(
        [(1, 2, 0, 1), (2, 3, 0, 1)], [(1, 3, 10)], periods=[PEAK | {"capacity_factor": 2}]
    )
    found["network"]["interactions"] = [{"link": 1, "on": 2, "slope": 0.5}]
    assert [link.time for link in sb.assign(found).links] == approx([7.5, 5])


def test_uncertain_demand_in_each_period():
    result = sb.solve(day(uncertainty={"values": [0.8, 1.2], "common": True}))
    assert (result.tolls[1], result.efficiency) == approx((2, 1), abs=1e-4)
    assert sum(own.weight * own.total_time for own in result.periods) == approx(result.total_time)


@pytest.mark.slow
def test_workers_do_not_change_a_day():
    one, two = (sb.evaluate("express-lane", "peak=4", jobs=jobs) for jobs in (1, 2))
    assert one.periods == two.periods and one.classes == two.classes


@pytest.mark.slow
def test_the_express_lane(cli, tmp_path):
    """At 50 mph its 10 miles take 12 minutes, which is 9 (1 + 0.15 (x / 1700)⁴)."""
    ran = cli("solve", "express-lane", "--out", tmp_path)
    result = sb.Result.load(tmp_path)
    assert result.periods[0].links[1].flow == approx(1700 * (1 / 0.45) ** 0.25, rel=1e-5)
    own = {own.name: own for own in result.classes}
    assert own["trucks"].flow[1] == own["carpools"].revenue == 0
    page = (tmp_path / "report.html").read_text()
    for text in ("low income", "off-peak", "these would still lose: trucks"):
        assert text in ran.out and text in page
    assert sb.check("express-lane").periods == approx({"peak": 8600, "off-peak": 5332})


@pytest.mark.parametrize(
    ("found", "message"),
    [
        (day(PEAK, PEAK), "two periods have the same name"),
        (day(PEAK, tolls=BY_PERIOD), "names the period 'night', but they are peak"),
        (day(PEAK | {"capacity_factor": {"9": 2}}), "unknown link '9'"),
        (day(drivers={"band": 1}), "a band cannot be combined with classes or periods"),
        (day(periods=[], policy={"scope": {"max_flow": "day"}}), "needs periods"),
        (
            day(PEAK | {"column": "a"}, classes=[{"name": "x", "column": "b"}]),
            "both give 'columns'",
        ),
    ],
)
def test_bad_periods(found, message):
    with pytest.raises(sb.InputError, match=message):
        sb.load(found)


@pytest.fixture
def town(tmp_path):
    return folder_of(
        tmp_path,
        links__csv="from,to,time,slope\n1,2,1,1\n2,1,1,1\n",
        trips__csv="from,to,cars,vans\n1,2,10,1\n2,1,20,0\n",
        night__csv="from,to,cars,vans\n1,2,3,2\n",
        peak_vans__csv="from,to,trips\n1,2,4\n",
        night_vans__csv="from,to,trips\n2,1,5\n",
    )


CARS, VANS = ({"name": name, "column": name} for name in ("cars", "vans"))


@pytest.mark.parametrize(
    ("classes", "periods", "trips"),
    [
        ([CARS, VANS], [], [30, 1]),
        ([CARS, VANS | {"scale": 3}], [PEAK, NIGHT], [30 * 5, 3 * 5]),
        ([CARS, VANS], [PEAK, {"name": "night", "file": "night.csv"}], [63, 4]),
        (
            [CARS, {"name": "vans", "file": "{period}_vans.csv"}],
            [PEAK, {"name": "night"}],
            [90, 13],
        ),
    ],
)
def test_a_column_or_a_file_for_each(town, monkeypatch, recwarn, classes, periods, trips):
    monkeypatch.chdir(town)
    found = {"network": {"file": "links.csv"}, "demand": {"file": "trips.csv"}}
    result = sb.assign(found | {"classes": classes, "periods": periods})
    assert [own.trips for own in result.classes] == approx(trips)
    assert bool(result.warnings) == ("column" not in classes[1])


def test_a_matrix_for_each(town):
    h5py = pytest.importorskip("h5py")
    with h5py.File(town / "od.omx", "w") as file:
        file["data/cars"], file["data/vans"] = [[0, 7], [0, 0]], [[0, 0], [2, 0]]
        file["lookup/zones"] = [1, 2]
    found = {"network": {"file": str(town / "links.csv")}, "demand": {"file": str(town / "od.omx")}}
    result = sb.assign(found | {"classes": [{"name": n, "matrix": n} for n in ("cars", "vans")]})
    assert [own.flow for own in result.classes] == [approx([7, 0]), approx([0, 2])]


def test_tap_bs_files_for_each_class(tmp_path):
    """Times 1 + x and 5 + x, a toll of 2 on the first road, and a length of 8 on the second."""
    net = "<END OF METADATA>\n1 2 1 0 1 1 1 0 2 1 ;\n1 2 5 8 5 1 1 0 0 1 ;\n"
    trips = "<TOLL FACTOR> {}\n<DISTANCE FACTOR> {}\n<END OF METADATA>\nOrigin 1\n2 : 5;\n"
    folder_of(
        tmp_path, a_net__tntp=net, poor__tntp=trips.format(1, 0), rich__tntp=trips.format(0.25, 0.5)
    )
    classes = [{"name": name, "file": str(tmp_path / f"{name}.tntp")} for name in ("poor", "rich")]
    result = sb.assign({"network": {"file": str(tmp_path / "a_net.tntp")}, "classes": classes})
    assert [own.value_of_time for own in result.classes] == approx([1, 4])
    assert (flows(result), result.revenue, result.warnings) == (approx([6, 4]), approx(12), [])
    far = sb.evaluate(
        {"network": {"file": str(tmp_path / "a_net.tntp")}, "classes": classes}, {1: 99}
    )
    assert [own.mean_cost for own in far.classes] == approx([15, 19])


@pytest.fixture
def taplite(tmp_path):
    return folder_of(
        tmp_path,
        link__csv="link_id,from_node_id,to_node_id,vdf_fftt,slope,allowed_use,toll_sov,toll_hov\n"
        "1,1,2,1,0,hov,0,1\n2,1,2,2,0,sov;hov,0,0\n3,1,2,4,0,,0,0\n4,1,2,3,0,sov;trk,1,0\n",
        mode_type__csv="mode_type,name,vot,pce,occ,demand_file\nsov,DRIVE, 12, 1, 1,demand.csv\n"
        "hov,HOV,120,1,2,demand_hov.csv\ntrk,truck,30,2,1,demand_trk.csv\n",
        **{
            f"demand{mode}__csv": f"o_zone_id,d_zone_id,volume\n1,2,{trips}\n"
            for mode, trips in (("", 10), ("_hov", 3), ("_trk", 1))
        },
    )


def test_taplites_mode_types(taplite):
    result = sb.assign(taplite)
    assert [own.value_of_time for own in result.classes] == approx([0.2, 2, 0.5])
    assert (flows(result), result.total_time, result.warnings) == (
        approx([3, 10, 0, 2]),
        approx(26),
        [],
    )
    assert result.classes[1].mean_cost == approx(1.5)


def test_mode_types_give_way_to_the_users_own_trips(taplite):
    with pytest.warns(sb.InputWarning):
        result = sb.assign(taplite, trips=taplite / "demand_hov.csv")
    assert result.classes is None and "is not applied" in " ".join(result.warnings)


def test_allowed_uses_open_links_to_a_studys_classes(tmp_path):
    links = "from,to,time,slope,allowed_uses\n1,2,1,0,hov2\n1,2,2,0,auto\n1,2,3,0,truck\n"
    folder_of(tmp_path, links__csv=links, trips__csv="from,to,trips\n1,2,10\n")
    classes = [{"name": "solo", "share": 0.7}, {"name": "pool", "use": "HOV2", "share": 0.2}]
    found = {
        "network": {"file": str(tmp_path)},
        "classes": [*classes, {"name": "truck", "share": 0.1}],
    }
    assert flows(sb.assign(found)) == approx([2, 7, 1])
