"""Trips that respond to cost, and charges by the trip."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from brute_response import RespondingCase
from networks import random_study, study, with_random_classes
from pytest import approx

import secondbest as sb
from secondbest.report import summary
from secondbest.report.effects import Effects
from secondbest.solvers.engine import assignment

CORDON = [10, 22, 25, 36, 55, 61, 67, 71]
INSIDE = [27, 28, 29, 30, 32, 34, 40, 41, 43, 44, 45, 48, 49, 51, 52, 53, 57, 58]
MODE = {"mode_sensitivity": 0.03, "car_share": 0.7}
PERIODS = [{"name": "peak", "weight": 2}, {"name": "other", "scale": 0.6, "weight": 5}]
BY_PERIOD = [{"name": p["name"], "links": CORDON, "periods": [p["name"]]} for p in PERIODS]
# Sioux Falls, by the response and the prices; then the totals at a first price of 3, which are
# time, trips, revenue and gain; and last the best prices with their gain.
SIOUX_FALLS = {
    "elasticity": (
        {"response": {"elasticity": -0.3}},
        [{"name": "peak", "links": CORDON}],
        (7_343_328.44, 357_497.02, 270_525.76, 79_627.40),
        ([23.17], 235_456),
    ),
    "mode": (
        {"response": MODE},
        [{"name": "peak", "links": CORDON}],
        (7_364_686.99, 358_698.27, 274_663.49, 69_678.99),
        ([24.55], 307_859),
    ),
    "periods": (
        {"response": {"period_sensitivity": 0.05}, "periods": PERIODS},
        BY_PERIOD,
        (26_900_098.75, 1_803_000, 531_279.83, 182_829.94),
        ([10.29, 0.91], 469_562),
    ),
    "periods and mode": (
        {"response": {"period_sensitivity": 0.05, **MODE}, "periods": PERIODS},
        BY_PERIOD,
        (26_819_262.55, 1_800_203.06, 528_328.82, 221_181.89),
        ([14.88, 3.46], 628_813),
    ),
    "once": (
        {"response": {"elasticity": -0.3}},
        [{"name": "peak", "links": INSIDE, "once": True}],
        (7_177_818.74, 356_314.74, 494_758.94, 219_969.89),
        ([7.19], 340_126),
    ),
}


def sioux_falls(public, prices, **tables):
    return {"network": {"file": str(public / "SiouxFalls")}, "tolls": {"prices": prices}, **tables}


def totals(result):
    return result.total_time, result.trips, result.revenue, result.welfare_gain


def one_road(**tables):
    """A constant time of 10, so that a toll changes the cost by just its amount."""
    return study([(1, 2, 10, 0)], [(1, 2, 100)], **tables)


# Values from other programs.


@pytest.mark.parametrize("name", SIOUX_FALLS)
def test_a_price_on_sioux_falls(public, name):
    tables, prices, expected, _ = SIOUX_FALLS[name]
    result = sb.evaluate(sioux_falls(public, prices, **tables), "peak=3")
    assert totals(result) == approx(expected, abs=0.006)
    assert result.demand_gap < 1e-10 and result.status == "optimal"
    assert result.rule_of_half == approx(result.welfare_gain, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", SIOUX_FALLS)
def test_the_best_prices_on_sioux_falls(public, name):
    tables, prices, _, (best, gain) = SIOUX_FALLS[name]
    result = sb.solve(sioux_falls(public, prices, **tables))
    assert result.welfare_gain == approx(gain, rel=1e-5)
    assert list(result.prices.values()) == approx(best, abs=0.02)


@pytest.mark.parametrize(
    ("terms", "time", "revenue"),
    [
        ({}, 7_437_128.54, 669_928.07),
        ({"max_per_trip": 6}, 7_406_144.34, 640_547.84),
        ({"once": True}, 7_412_132.71, 504_472.05),
    ],
)
def test_three_ways_to_charge_an_area(public, terms, time, revenue):
    result = sb.evaluate(
        sioux_falls(public, [{"name": "area", "links": INSIDE, **terms}]), "area=3"
    )
    assert (result.total_time, result.revenue) == approx((time, revenue), abs=0.006)
    assert result.named_prices[0].revenue == approx(revenue, abs=0.006)
    assert result.tolls == approx(dict.fromkeys(INSIDE, 3))
    users = result.select_link
    assert users.paying_trips * users.mean_payment == approx(revenue)


@pytest.mark.slow
def test_the_best_prices_for_fixed_trips(public):
    once = sb.solve(sioux_falls(public, [{"name": "area", "links": INSIDE, "once": True}]))
    assert (once.prices["area"], once.total_time) == approx((3.463, 7_407_934), rel=2e-4, abs=0)
    assert once.total_time == approx(7_407_934, abs=0.7)
    cordon = sb.solve(sioux_falls(public, [{"name": "cordon", "links": CORDON}]))
    assert cordon.prices["cordon"] == approx(7.81, abs=0.01)
    assert cordon.welfare_gain == approx(12_007, abs=0.5)


@pytest.mark.slow
def test_chicago_sketch(public):
    network = {"file": str(public / "Chicago-Sketch"), "close_zones": False}
    problem = sb.load({"network": network}, value_of_time=0.3)
    tolls = pd.read_csv(public / "classes" / "Chicago-Sketch.csv").toll.to_numpy()
    price = sb.Price("all", tuple(np.flatnonzero(tolls).tolist()), tuple(tolls[tolls > 0]))
    priced = replace(problem, scheme=sb.TollScheme((price,)))
    elastic = sb.evaluate(priced, "all=1", elasticity=-0.3)
    assert elastic.total_time == approx(18_239_654.3, abs=0.1)
    assert elastic.trips == approx(1_133_714.13, abs=0.01)
    scheme = sb.TollScheme((replace(price, max_per_trip=0.5),))
    capped = sb.evaluate(replace(problem, scheme=scheme), "all=1")
    assert capped.total_time == approx(18_340_044.1, abs=0.1)
    assert capped.revenue == approx(86_207.05, abs=0.01)


# Closed forms.


@pytest.mark.parametrize(
    ("response", "kept", "loss"),
    [
        ({"elasticity": -0.5}, 1.5**-0.5, 20 * (1.5**0.5 - 1)),
        ({"elasticity": -1}, 1 / 1.5, 10 * np.log(1.5)),
        ({"mode_sensitivity": 0.2}, 1 / np.e, 5 * (1 - 1 / np.e)),
        (
            {"mode_sensitivity": 0.2, "car_share": 0.5},
            2 / (1 + np.e),
            -10 * np.log(0.5 + 0.5 / np.e),
        ),
        ({"mode_sensitivity": 0.2, "car_share": 1}, 1, 5),
    ],
)
def test_one_road(response, kept, loss):
    result = sb.evaluate(one_road(response=response), {1: 5})
    assert (result.trips, result.welfare_gain) == approx(
        (100 * kept, 100 * (5 * kept - loss)), abs=1e-7
    )
    assert result.rule_of_half == approx(100 * (5 * kept - 2.5 * (1 + kept)), abs=1e-7)
    (change,) = result.trip_changes
    assert (change.stayed, change.left) == approx((100 * kept, 100 - 100 * kept), abs=1e-7)


def test_trips_move_to_the_period_without_a_toll():
    day = one_road(response={"period_sensitivity": np.log(3) / 5}, periods=PERIODS)
    day["tolls"] = {"prices": [{"name": "rush", "links": [1], "periods": ["peak"]}]}
    result = sb.evaluate(day, "rush=5")
    # Of 200 and 300 trips, the odds of the first fall to a third.
    stay = 500 * (200 / 3) / (200 / 3 + 300)
    peak, other = result.trip_changes
    assert (peak.stayed, peak.moved["other"], peak.left) == approx((stay, 200 - stay, 0), abs=1e-9)
    assert (other.stayed, other.trips, other.joined) == approx((300, 500 - stay, 0), abs=1e-9)
    assert (result.periods[0].trips, result.periods[0].untolled_trips) == approx((stay / 2, 100))


def test_the_best_toll_on_one_road_is_the_delay_that_a_trip_causes():
    road = study([(1, 2, 10, 0.1)], [(1, 2, 100)])
    results = [sb.solve(road, elasticity=-0.7, method=m) for m in ("sensitivity", "kkt", "mpec")]
    for result in (*results, sb.first_best(road, elasticity=-0.7)):
        assert result.tolls[1] == approx(0.1 * result.trips, rel=1e-4)
        assert result.status == "optimal"


def test_a_surcharge_is_part_of_what_travellers_lose():
    road = study([(1, 2, 10, 0.1)], [(1, 2, 100)], response={"elasticity": -1})
    road["network"]["links"][0]["length"], road["network"]["distance_weight"] = 4, 2
    result = sb.evaluate(road, {1: 5})
    cost = 10 + 0.1 * result.trips + 8 + 5
    assert result.trips * cost == approx(2800)
    assert result.welfare_gain == approx(5 * result.trips - 2800 * np.log(cost / 28))
    best = sb.solve(road)
    assert (best.tolls[1], best.status) == (approx(0.1 * best.trips, rel=1e-4), "optimal")


def test_without_new_tolls_the_trips_are_those_given():
    found = with_random_classes(random_study(1), 1) | {"response": MODE}
    found["tolls"]["fixed"] = {"1": 2.0}
    given = sb.load(found).demand.trips
    for result in (sb.assign(found), sb.evaluate(found)):
        assert result.skims.trips.to_numpy() == approx(given, rel=1e-15)
    assert result.welfare_gain == approx(0, abs=1e-9)


def test_a_period_has_its_own_value_of_time():
    periods = [{"name": "day"}, {"name": "night", "value_of_time": 0.2}]
    two = study([(1, 2, 0, 1), (1, 2, 2, 1)], [(1, 2, 10)], periods=periods)
    flows = [period.links[0].flow for period in sb.evaluate(two, {1: 1}).periods]
    assert flows == approx([5.5, 3.5])
    with pytest.warns(sb.InputWarning, match="does not apply to the classes that have their own"):
        sb.load(two | {"classes": [{"name": "cars", "value_of_time": 3}]})


# Brute force, finite differences, and the engine against Pyomo.


def prices_of(seed):
    return np.random.default_rng(seed).uniform(0.2, 4, 2)


@pytest.mark.parametrize("seed", range(30))
def test_given_prices_against_brute_force(seed):
    case, prices = RespondingCase.random(seed), prices_of(seed)
    result = sb.evaluate(case.study(), dict(zip(("inner", "outer"), prices, strict=True)))
    assert totals(result) == approx(case.outcome(prices), rel=1e-6, abs=1e-6)
    assert sb.evaluate(case.study(), result).revenue == approx(result.revenue)
    for row in result.trip_changes or ():
        assert row.stayed + sum(row.moved.values()) + row.left == approx(row.untolled_trips)
        others = (r for r in result.trip_changes if r.driver_class == row.driver_class)
        arrived = sum(r.moved.get(row.period, 0) for r in others)
        assert row.stayed + arrived + row.joined == approx(row.trips)


@pytest.mark.parametrize("seed", range(8))
def test_levels_and_limits_against_brute_force(seed):
    case, levels, most = RespondingCase.random(seed), [0, 1.1, 4.7], 1 + seed % 2
    floor = 0.9 * case.outcome((0, 4.7))[2] * (seed % 3 == 0)
    found = case.study(levels=levels, max_tolled=most) | {"policy": {"min_revenue": floor or None}}
    result = sb.solve(found)
    assert result.welfare_gain == approx(case.best(levels, most, floor), rel=1e-6, abs=1e-6)
    assert result.status == "optimal"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
def test_steps_and_time_limits_give_legal_and_true_answers(seed, counting_clock):
    case = RespondingCase.random(seed, objective="time")
    result = sb.solve(case.study(step=0.7, max_tolled=1 + seed % 2), time_limit=2 * seed)
    prices = np.array(list(result.prices.values()))
    assert prices / 0.7 == approx(np.round(prices / 0.7)) and (prices > 0).sum() <= 1 + seed % 2
    assert result.welfare_gain == approx(case.outcome(prices)[3], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_gradients_against_finite_differences(seed):
    drivers = sb.evaluator(RespondingCase.random(seed, objective="time").study())
    prices, step = prices_of(seed), 1e-5
    slopes = [
        (drivers(prices + d).objective - drivers(prices - d).objective) / (2 * step)
        for d in step * np.eye(2)
    ]
    assert drivers(prices).gradient == approx(slopes, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("seed", range(1, 10))
def test_the_engines_equilibrium_satisfies_the_model(seed):
    found = RespondingCase.random(seed, factors=(1.0,), objective="time").study()
    model, drivers = sb.build(found, "kkt"), sb.evaluator(found)
    drivers.load_into(model, prices_of(seed))
    for row in model.component_data_objects(pyo.Constraint):
        assert min(row.lslack(), row.uslack()) > -1e-7, row.name
    assert pyo.value(model.objective) == approx(drivers(prices_of(seed)).objective)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:a period's value_of_time")
@pytest.mark.parametrize("seed", [1, 4])
def test_the_formulations_agree_on_welfare_in_money(seed):
    case = RespondingCase.random(seed)
    if len(case.periods) > 1:
        case = replace(case, periods=[case.periods[0], case.periods[1] | {"value_of_time": 0.4}])
        del case.classes[0]["value_of_time"]
    results = [sb.solve(case.study(), method=method) for method in ("policy", "kkt", "mpec")]
    assert results[1].welfare_gain == approx(results[0].welfare_gain, rel=1e-5)
    # The last may end at another local optimum, but it must value that one as the engine does.
    for result in results:
        assert result.untolled_objective - result.objective == approx(result.welfare_gain)


def test_trips_respond_on_a_cost_function_of_ones_own():
    class Own(sb.Cost):
        def time(self, flow, link=slice(None)):
            return 10 + 0.1 * flow

        def integral(self, flow, link=slice(None)):
            return 10 * flow + 0.05 * flow**2

    road = sb.load(one_road(), elasticity=-1)
    trips = sb.evaluate(replace(road, network=replace(road.network, cost=Own())), {1: 5}).trips
    assert trips * (15 + 0.1 * trips) == approx(2000)


def test_a_global_solver_takes_a_capped_price():
    series = study([(1, 2, 0, 1), (2, 3, 0, 1), (1, 3, 6, 1)], [(1, 3, 9)])
    series["tolls"] = {"prices": [{"name": "p", "links": [1, 2], "once": True}], "max_toll": 9}
    result = sb.solve(series, method="mpec", transformation="simple_disjunction")
    assert (result.prices["p"], result.total_time) == approx((3, 87), rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_demand_curves_on_bushes_agree_with_those_on_paths(seed, monkeypatch):
    found = random_study(seed, pairs=8, tolls=4, elastic=("linear", "exponential")[seed % 2])
    found = with_random_classes(found, seed) if seed % 3 == 2 else found
    prices, answers = np.random.default_rng(seed).uniform(0.5, 9, 4), []
    for few_pairs in (0, 100):
        monkeypatch.setattr(assignment, "_FEW_PAIRS", few_pairs)
        drivers = sb.evaluator(found)
        drivers(1e4 * prices, gradient=False)
        now = drivers(prices)
        answers.append(now)
    on_bushes, on_paths = answers
    assert on_bushes.objective == approx(on_paths.objective, rel=1e-9)
    assert on_bushes.trips == approx(on_paths.trips, abs=1e-7)
    assert on_bushes.gradient == approx(on_paths.gradient, abs=1e-4 * on_paths.trips.sum())


@pytest.mark.parametrize("few_pairs", [0, 100])
def test_the_least_revenue_keeps_the_trips(few_pairs, monkeypatch):
    """Only the sum of the tolls on two roads in a row matters, and the second serves more trips."""
    monkeypatch.setattr(assignment, "_FEW_PAIRS", few_pairs)
    found = study([(1, 2, 1, 1), (2, 3, 1, 0)], [])
    rows = [(1, 3, 20, 1), (2, 3, 0.5, 1)]
    keys = "from", "to", "intercept", "slope"
    found["demand"] = {
        "trips": [dict(zip(keys, r, strict=True)) for r in rows],
        "elastic": "linear",
    }
    result = sb.solve(found)
    assert (result.trips, result.revenue) == approx((6, 36), rel=1e-5)


# Uncertain demand, and first-best tolls.


@pytest.mark.parametrize("method", ["sensitivity", "policy"])
def test_elastic_demand_may_be_uncertain(method):
    """With a factor f, q = (20 − toll) f / (1 + f) trips are made, and are worth 20q − q²/2f."""
    road = study([(1, 2, 0, 1)], [], uncertainty={"values": [0.5, 2], "common": True})
    road["demand"] = {
        "trips": [{"from": 1, "to": 2, "intercept": 20, "slope": 1}],
        "elastic": "linear",
    }
    factor, tolls = np.array([[0.5], [2]]), np.linspace(0, 20, 200_001)
    made = (20 - tolls) * factor / (1 + factor)
    net = (20 * made - made**2 / (2 * factor) - made**2).mean(axis=0)
    result = sb.solve(road, method=method)
    assert (result.tolls[1], result.net_benefit) == approx(
        (tolls[net.argmax()], net.max()), rel=1e-4
    )
    assert [s.trips for s in result.scenarios] == approx(made[:, net.argmax()], rel=1e-4)
    assert result.welfare_gain == approx(net.max() - net[0], rel=1e-6)


def test_scenarios_may_share_a_rate_of_decay():
    days = [{"trips": [{"from": 1, "to": 2, "ceiling": count}]} for count in (50, 150)]
    road = one_road(uncertainty={"scenarios": days})
    road["demand"] = {"elastic": "exponential", "decay": 0.1}
    made = [scenario.trips for scenario in sb.evaluate(road, {1: 10}).scenarios]
    assert made == approx(np.array([50, 150]) / np.e**2)


@pytest.mark.parametrize("goal", ["marginal", "min-revenue", "min-max", "fewest-booths"])
@pytest.mark.parametrize("response", [{}, {"period_sensitivity": 0.1, **MODE}])
def test_first_best_tolls_by_class_and_period(goal, response):
    classes = [
        {"name": "poor", "share": 0.5, "value_of_time": 1, "toll_factor": 0},
        {"name": "rich", "share": 0.5, "value_of_time": 4},
    ]
    two = study([(1, 2, 0, 1), (1, 2, 4, 1)], [(1, 2, 10)], classes=classes, periods=PERIODS)
    result = sb.first_best(two | {"response": response}, goal)
    assert (result.status, result.efficiency) == ("optimal", approx(1))
    assert "no discount or exemption" in " ".join(result.notes)
    if not response:
        assert np.array([[k.flow for k in p.links] for p in result.periods]) == approx(
            np.array([[6, 4], [4, 2]])
        )
    if goal == "marginal":
        flows = np.array([[link.flow for link in period.links] for period in result.periods])
        assert np.array(result.classes[0].tolls) == approx(flows)
        assert [link.toll for link in result.periods[0].links] == approx(4 * flows[0])


# Stating it.


def town(folder, **tables):
    """Node 2 lies in a square, which the road from 1 to 3 crosses and that from 1 to 4 grazes."""
    square = [[3, -2], [7, -2], [7, 2], [3, 2], [3, -2]]
    (folder / "area.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [square]}))
    (folder / "nodes.csv").write_text("node_id,x,y\n1,0,0\n2,5,1\n3,10,0\n4,6,4\n")
    links = [(1, 3, 10, 0), (1, 2, 5, 0), (2, 3, 4, 0), (1, 4, 20, 0)]
    found = study(links, [(1, 3, 100), (2, 3, 40)], **tables)
    found["network"]["nodes"] = str(folder / "nodes.csv")
    return found


def test_a_link_that_crosses_an_area_touches_it(tmp_path):
    price = {"name": "area", "links": f"touching={tmp_path}/area.geojson", "once": True}
    result = sb.evaluate(town(tmp_path, tolls={"prices": [price]}), "area=3")
    assert result.named_prices[0].links == [1, 2, 3]
    assert (result.total_time, result.revenue) == approx((900 + 160, 420))


@pytest.mark.parametrize("origins", ["within={}/area.geojson", [2]])
def test_residents_take_the_trips_from_their_zones(tmp_path, origins):
    origins = origins.format(tmp_path) if isinstance(origins, str) else origins
    residents = {"name": "residents", "origins": origins, "toll_factor": 0.1}
    found = sb.check(town(tmp_path, classes=[residents]))
    assert found.classes == approx({"residents": 40, "others": 100})
    others = [{"name": "cars", "share": 0.75}, {"name": "vans", "share": 0.25}]
    found = town(tmp_path, classes=[residents | {"share": 0.5}, *others])
    assert sb.check(found).classes == approx({"residents": 20, "cars": 90, "vans": 30})
    assert sb.evaluate(found, {3: 0.5}).revenue == approx(0.5 * (2 + 120))


@pytest.mark.parametrize("column", ["car_share", "by car"])
def test_car_shares_come_from_a_column(tmp_path, column):
    (tmp_path / "trips.csv").write_text(f"from,to,trips,{column}\n1,2,100,0.5\n1,3,100,\n")
    response = {"mode_sensitivity": 0.2} | ({} if column == "car_share" else {"car_share": column})
    found = study([(1, 2, 10, 0), (1, 3, 10, 0)], [], response=response)
    found["demand"] = {"file": str(tmp_path / "trips.csv")}
    result = sb.evaluate(found, "1=5,2=5")
    assert result.skims.trips.tolist() == approx([200 / (1 + np.e), 100 / np.e])
    assert result.warnings == []


def test_a_class_responds_in_its_own_way_or_not_at_all(cli, tmp_path):
    own = {"usual": None, "fixed": False, "keen": {"elasticity": -2}}
    classes = [{"name": name, "share": 1 / 3, "response": r} for name, r in own.items()]
    found = one_road(classes=classes, response={"mode_sensitivity": 0.2})
    kept = [c.trips / c.untolled_trips for c in sb.evaluate(found, {1: 10}, elasticity=-1).classes]
    assert kept == approx([0.5, 1, 0.25])
    flagged = cli(
        "evaluate", "two-arc", "--tolls", "1=1,2=1", "--elasticity", "-0.5", "--json"
    ).json
    assert flagged["trips"] == approx(7 * ((flagged["trips"] / 2 + 2) / 4.5) ** -0.5)


CAPPED = {"prices": [{"name": "p", "links": [1], "once": True}]}


@pytest.mark.parametrize(
    ("tables", "keywords", "message"),
    [
        ({}, {"elasticity": 0.3}, "must be zero or less"),
        ({"response": {"elasticity": -1, "mode_sensitivity": 1}}, {}, "either an elasticity or"),
        ({"response": {"car_share": 0.5}}, {}, "needs a mode_sensitivity"),
        ({"response": {"car_share": 70, "mode_sensitivity": 1}}, {}, "between 0 and 1"),
        ({"response": {"car_share": "cars", "mode_sensitivity": 1}}, {}, "cars"),
        ({"response": {"period_sensitivity": 1}}, {}, "two or more"),
        ({"response": {"elasticty": -1}}, {}, "did you mean 'elasticity'"),
        ({}, {"elasticity": -1, "band": 1}, "cannot take a band"),
        ({}, {"elasticity": -1, "elastic_seed": 1}, "cannot take elastic demand"),
        ({}, {"elasticity": -1, "proof_gap": 0.1, "max_toll": 5}, "trips that respond"),
        ({}, {"elasticity": -1, "method": "cutting"}, "cannot take trips that respond"),
        ({}, {"elasticity": -1, "method": "kkt", "solver": "scip"}, "a global solver cannot"),
        ({"tolls": CAPPED}, {"band": 1}, "cannot take a band"),
        ({"tolls": CAPPED}, {"method": "global", "max_toll": 5}, "charges by the trip"),
        ({"tolls": {"prices": [CAPPED["prices"][0] | {"max_per_trip": 2}]}}, {}, "is paid once"),
        (
            {"tolls": {"prices": [CAPPED["prices"][0] | {"name": n} for n in "abcde"]}},
            {},
            "each doubles the work",
        ),
        ({"classes": [{"name": "c", "origins": [9]}]}, {}, "which is not a zone"),
        ({"classes": [{"name": "c", "origins": [2]}]}, {}, "none starts in its origins"),
        ({"classes": [{"name": n, "origins": [1]} for n in "ab"]}, {}, "take 200% of the trips"),
        ({"classes": [{"name": "c", "response": False}]}, {"elasticity": -1}, "its own response"),
    ],
)
def test_refusals(tables, keywords, message):
    with pytest.raises(sb.InputError, match=message):
        sb.solve(one_road(**tables), **keywords)


def test_a_mode_that_is_more_sensitive_than_the_period_draws_a_warning():
    found = one_road(periods=PERIODS, response={"mode_sensitivity": 0.2, "period_sensitivity": 0.1})
    with pytest.warns(sb.InputWarning, match="is above period_sensitivity"):
        assert "is above" in sb.evaluate(found).warnings[0]


def test_first_best_cannot_replace_the_tolls_that_trips_pivot_on():
    with pytest.raises(sb.InputError, match="existing tolls together with trips that respond"):
        sb.first_best(one_road(tolls={"fixed": {"1": 1}}), elasticity=-1)


def test_the_report_says_who_moved_left_and_gained(tmp_path):
    result = sb.evaluate("area-charge", "peak=3,off-peak=1", out=tmp_path)
    assert sb.Result.load(tmp_path).trip_changes == result.trip_changes
    text = " ".join(summary.paragraphs(Effects(result)).values())
    moved = sum(row.moved.get("off-peak", 0) for row in result.trip_changes)
    left = sum(row.left for row in result.trip_changes)
    assert f"About {moved:,.0f} (" in text.partition(") move from peak to off-peak")[0][-20:]
    assert f"About {left:,.0f} (" in text.partition(") leave the road")[0][-20:]
    assert "“residents” pays 10% of each toll" in text and "“vans” gains most" in text
    assert "£3.00 once a trip" in text and "“vans” change only their routes" in text
    assert "Who stays, moves and leaves" in (tmp_path / "report.html").read_text("utf-8")


def test_a_report_writes_millions_of_trips_in_full():
    result = sb.evaluate(study([(1, 2, 10, 0)], [(1, 2, 12_345_678)]), {1: 1}, elasticity=-1)
    assert "12,345,678 trips" in summary.paragraphs(Effects(result))["Who changes their trip"]


def test_schemes_are_ranked_only_if_their_trips_respond_alike(cli):
    varied = cli("schemes", "two-arc", "--vary", "elasticity=-0.2,-1")
    assert "Welfare gained" in varied.out and "differ in their demand" in varied.out


@pytest.mark.slow
def test_the_same_answer_on_any_number_of_workers():
    found = RespondingCase.random(6, objective="time").study(levels=[0, 1, 2, 3])
    one, two = (sb.solve(found, jobs=jobs) for jobs in (1, 2))
    assert (one.prices, one.objective) == (two.prices, approx(two.objective, rel=1e-12))
