"""Classes of drivers: equilibria, gradients, tolls and what a result says of each class."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from networks import flows, random_study, sioux_falls_links, study, with_random_classes
from pytest import approx

import secondbest as sb

POOR, RICH = {"name": "poor", "value_of_time": 1}, {"name": "rich", "value_of_time": 4}


def two_roads(*classes, **tables):
    """Times x and 4 + x, for 10 trips in equal shares. The first road is tollable."""
    found = study([(1, 2, 0, 1), (1, 2, 4, 1)], [(1, 2, 10)], tolls={"tollable": [1]})
    return found | {"classes": [{"share": 1 / len(classes)} | own for own in classes]} | tables


def by_name(result):
    return {own.name: own for own in result.classes}


@pytest.mark.parametrize(
    ("toll", "poor", "rich"), [(2, 1, 5), (4, 0, 5), (16, 0, 5), (32, 0, 3), (99, 0, 0)]
)
def test_the_poor_leave_first(toll, poor, rich):
    """The marginal driver has x + toll / value = 14 − x."""
    result = sb.evaluate(two_roads(POOR, RICH), {1: toll})
    assert [own.flow[0] for own in result.classes] == approx([poor, rich], abs=1e-9)
    assert result.revenue == approx(toll * (poor + rich))


def test_what_each_class_gains_and_loses():
    """Without a toll both roads take 7. With one of 2, they take 6 and 8, and 12 is collected."""
    result = sb.solve(two_roads(POOR, RICH))
    poor, rich = result.classes
    assert (result.tolls[1], result.total_time, result.status) == (approx(2), approx(68), "optimal")
    assert (poor.mean_time, poor.mean_payment, poor.mean_cost) == approx((7.6, 0.4, 8))
    assert (rich.mean_time, rich.revenue, rich.mean_cost) == approx((6, 10, 6.5))
    assert (poor.untolled_mean_cost, poor.cost_change, rich.cost_change) == approx((7, 1, -0.5))
    assert result.refund_per_trip == approx(1.2) and result.all_classes_gain
    assert [own.cost_change_after_refund for own in result.classes] == approx([-0.2, -0.8])
    assert [pair.driver_class for pair in result.impact.losers] == ["poor"]
    assert not sb.evaluate(two_roads(POOR, RICH), {1: 99}).all_classes_gain


def test_the_slope_at_no_toll_is_that_of_the_class_that_leaves():
    """T = x² + (10 − x)(14 − x) has the slope 4 at x = 7, and a unit of toll moves half a poor."""
    assert sb.evaluator(two_roads(POOR, RICH))([0]).gradient == approx([-2], rel=1e-4)


def test_sizes_exemptions_and_bans():
    trucks = {"name": "trucks", "pce": 2, "banned": [1]}
    result = sb.evaluate(two_roads(trucks, {"name": "pools", "toll_factor": 0}), {1: 50})
    assert flows(result) == approx([5, 10]) and result.total_time == approx(5 * 5 + 5 * 14)
    assert result.revenue == approx(0) and result.optimum_total_time is result.bound is None


def test_a_price_for_some_classes(tmp_path):
    tolls = {"prices": [{"name": "levy", "links": [1], "classes": ["rich"]}]}
    found = two_roads(POOR, RICH, tolls=tolls)
    result = sb.evaluate(found, "levy=8", out=tmp_path)
    assert [own.flow[0] for own in result.classes] == approx([5, 1])
    assert result.named_prices[0].revenue == result.revenue == approx(8)
    assert sb.evaluate(found, tmp_path).total_time == approx(result.total_time)
    assert sb.solve(found).prices == approx({"levy": 8}, rel=1e-4)
    with pytest.raises(sb.InputError, match="has other classes"):
        sb.evaluate(two_roads(POOR), result)


@pytest.mark.parametrize("method", ["policy", "kkt", "mpec"])
def test_welfare_and_a_limit_on_each_classs_cost(method):
    """With the rich on road 1, welfare is 4 · 5x + (x − 5)x + (10 − x)(14 − x), least at 5."""
    best = sb.solve(two_roads(POOR, RICH), objective="welfare", method=method)
    assert (best.objective, best.untolled_objective) == approx((145, 175), rel=1e-5)
    assert best.tolls[1] == approx(4, abs=1e-3)
    found = two_roads(POOR, RICH, policy={"max_cost_rise": 0.1})
    limited = sb.solve(found, objective="welfare", method=method)
    assert limited.tolls[1] == approx(1.4, abs=1e-4)
    slack = {row.name: row.slack for row in sb.evaluate(found, limited).constraints}
    assert slack == approx({"max_cost_rise[poor]": 0, "max_cost_rise[rich]": 0.15}, abs=1e-5)
    assert sb.evaluate(found, limited, objective="welfare").objective == approx(limited.objective)


def test_a_modellers_constraint_on_a_class():
    model = sb.build(two_roads(POOR, RICH), "policy")
    model.fair = pyo.Constraint(expr=model.class_flow["poor", 1] >= 1.5)
    result = sb.solve(model)
    assert result.tolls[1] == approx(1, abs=1e-4)
    assert pyo.value(result.model.toll["rich", 1]) == approx(1, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"elastic": "linear"},
        {"elastic": "exponential"},
        {"uncertainty": {"values": [0.7, 1.3]}},
        {"tolls": {"levels": [0, 1, 3]}},
        {"tolls": {"max_tolled": 1}},
        {"tolls": {"step": 0.5}},
        {"policy": {"max_revenue": 3}},
    ],
    ids=str,
)
def test_identical_classes_give_the_one_class_answer(tables):
    found = random_study(1, elastic=tables.get("elastic"), pairs=2, extra=8)
    for name in tables.keys() - {"elastic"}:
        found[name] = found.get(name, {}) | tables[name]
    classes = [{"name": name, "share": share} for name, share in (("a", 0.3), ("b", 0.7))]
    one, two = (sb.solve(own) for own in (found, found | {"classes": classes}))
    assert one.objective < one.untolled_objective
    assert (two.objective, two.total_time) == approx((one.objective, one.total_time), rel=1e-5)
    assert two.revenue == approx(one.revenue, rel=1e-2)
    assert sum(own.mean_time * own.trips for own in two.classes) == approx(two.total_time)


@pytest.mark.parametrize("seed", range(6))
def test_engine_gradient_and_models_agree(seed):
    found = with_random_classes(
        random_study(seed, pairs=5, elastic=[None, "linear"][seed % 2]), seed
    )
    problem = sb.load(found, count_tolls=seed % 3 == 0)
    drivers, prices = sb.evaluator(problem), np.random.default_rng(seed).uniform(0.2, 1, 2)
    now, steps = drivers(prices), 1e-5 * np.eye(2)
    differences = [
        (drivers(prices + d).objective - drivers(prices - d).objective) / 2e-5 for d in steps
    ]
    assert now.gradient == approx(differences, rel=1e-3, abs=1e-3)
    model = sb.build(
        problem, "user-equilibrium", tolls=dict(zip(drivers.names, prices, strict=True))
    )
    sb.solve_model(model, options={"tol": 1e-11})
    assert [flow.value for flow in model.flow.values()] == approx(now.flow, abs=1e-4)
    drivers.load_into(model := sb.build(problem, "kkt"), prices)
    for row in model.component_data_objects(pyo.Constraint):
        assert min(row.lslack(), row.uslack()) > -1e-6, row.name
    assert pyo.value(model.objective) == approx(now.objective)
    assert pyo.value(model.revenue) == approx(now.revenue)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_kkt_finds_no_better_tolls_than_the_gradient_search(seed):
    problem = sb.load(with_random_classes(random_study(seed, pairs=4), seed))
    by_engine, by_model = (sb.solve(problem, method=m) for m in ("sensitivity", "kkt"))
    assert by_engine.objective <= by_model.objective * (1 + 1e-6)
    assert by_model.objective <= by_model.untolled_objective * (1 + 1e-9)


def priced(public, name, count):
    table = pd.read_csv(public / "classes" / f"{name}.csv", index_col="link")
    spread = {"distribution": "uniform", "low": 0.1, "high": 0.5, "classes": count}
    found = {"network": {"file": str(public / name), "close_zones": False}}
    found |= {"drivers": {"value_of_time": spread}}
    return found | {"tolls": {"fixed": table.toll.rename(str).to_dict()}}, table.continuous_flow


@pytest.mark.parametrize(
    ("name", "total", "revenue"),
    [
        ("SiouxFalls", 7_404_251.39, 243_749.65),
        ("Anaheim", 1_320_674.90, 6_878.90),
        ("Chicago-Sketch", 18_329_053.8, 89_393.24),
    ],
)
def test_three_classes_on_public_networks(public, name, total, revenue):
    result = sb.assign(priced(public, name, 3)[0], gap=1e-12)
    assert [60 * own.value_of_time for own in result.classes] == approx([10, 18, 26])
    # Revenue is published to the cent.
    assert result.total_time == approx(total, rel=1e-7) and result.revenue == approx(
        revenue, abs=0.01
    )


@pytest.mark.parametrize(("name", "vehicles"), [("SiouxFalls", 7), ("Anaheim", 3)])
def test_fifty_classes_approach_the_continuous_flows(public, name, vehicles):
    found, published = priced(public, name, 50)
    assert round(abs(flows(sb.assign(found)) - published.to_numpy()).max()) <= vehicles


def test_pytrafs_total_with_trucks(public):
    """From benchmarks/classes.py."""
    links, trips = sioux_falls_links(public)
    found = {
        "network": {"links": links.to_dict("records")},
        "demand": {"trips": trips.to_dict("records")},
    }
    trucks = {"name": "trucks", "share": 0.2, "pce": 2.5, "banned": [16, 19, 29, 48]}
    result = sb.assign(found | {"classes": [{"name": "cars", "share": 0.8}, trucks]}, gap=1e-13)
    assert result.total_time == approx(14_808_681.0, rel=1e-8)


@pytest.mark.slow
def test_four_tolls_for_three_classes_on_sioux_falls(public):
    found = priced(public, "SiouxFalls", 3)[0] | {"tolls": {"tollable": [12, 15, 53, 58]}}
    assert sb.solve(found).total_time <= 7_388_129 * (1 + 1e-5)


def test_a_lognormal_value_of_time():
    spread = {"distribution": "lognormal", "mean": 2, "deviation": 1, "classes": 1000}
    problem = sb.load(study([(1, 2, 0, 1)], [(1, 2, 10)], drivers={"value_of_time": spread}))
    values = [own.value_of_time for own in problem.classes]
    assert (np.mean(values), np.std(values)) == approx((2, 1), rel=0.01)
    assert problem.demand.trips == approx(0.01)


def test_a_price_names_all_that_were_cut_from_a_class():
    spread = {"distribution": "uniform", "low": 1, "high": 3, "classes": 2}
    tolls = {"prices": [{"name": "levy", "links": [1], "classes": ["cars"]}]}
    found = two_roads({"name": "cars", "value_of_time": spread}, {"name": "buses"}, tolls=tolls)
    result = by_name(sb.evaluate(found, "levy=1"))
    assert [own.value_of_time for own in result.values()] == approx([1.5, 2.5, 1])
    assert (result["cars 2"].tolls, result["buses"].tolls) == (None, [[0, 0]])


def test_classes_from_python():
    problem = sb.load(study([(1, 2, 0, 1), (1, 2, 4, 1)], [(1, 2, 10)]))
    demand = sb.Demand([0, 0], [1, 1], [5, 5], driver_class=[0, 1])
    classes = sb.DriverClass("poor"), sb.DriverClass("rich", value_of_time=4)
    assert sb.evaluate(replace(problem, demand=demand, classes=classes), {1: 2}).revenue == approx(
        12
    )
    with pytest.raises(sb.InputError, match="each OD pair needs a class"):
        replace(problem, classes=classes)


@pytest.mark.parametrize(
    ("found", "message"),
    [
        (two_roads(POOR, POOR), "two classes have the same name"),
        (two_roads(POOR, RICH | {"share": 0.2}), "shares add up to 0.7"),
        (two_roads(POOR, RICH | {"share": None}), "'rich' needs a 'share'"),
        (two_roads(POOR | {"banned": [1, 2]}), "links banned for 'poor' closed, no route"),
        (two_roads(POOR | {"banned": [7]}), "unknown link '7'"),
        (two_roads(POOR | {"pce": 0}), "pce"),
        (two_roads(POOR | {"value_of_time": -1}), r"classes\.value_of_time should"),
        (two_roads(POOR | {"value_of_time": {"distribution": "uniform", "mean": 1}}), "'low' and"),
        (two_roads(POOR, tolls={"prices": [{"links": 1, "classes": "por"}]}), "they are poor"),
        (two_roads(POOR, drivers={"band": 1}), "a band cannot be combined with classes or periods"),
    ],
)
def test_bad_classes(found, message):
    with pytest.raises(sb.InputError, match=message):
        sb.load(found)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: sb.solve(p, method="cutting"), "cannot take classes.*use method 'sensitivity'"),
        (lambda p: sb.solve(p, method="gap"), "cannot take classes"),
        (lambda p: sb.solve(p, method="milp", levels="0,1"), "cannot take classes"),
        (lambda p: sb.evaluate(p, sample_space="links"), "equilibria of one class"),
        (lambda p: sb.solve(p, regularise=0.1), "--regularise does not apply"),
        (lambda p: sb.solve(p, value_of_time=2), "every class has its own"),
        (lambda p: sb.build(p, "ncp"), "cannot take classes; build kkt"),
        (lambda p: sb.assign(p, system_optimum=True), "different pce"),
        (sb.sweep, "cannot take classes"),
        (sb.sample_equilibria, "cannot take classes"),
    ],
)
def test_what_cannot_take_classes_refuses(call, message):
    with pytest.raises(sb.InputError, match=message):
        call(two_roads(POOR, RICH | {"pce": 2}))


@pytest.mark.parametrize("elastic", [None, "linear"])
@pytest.mark.parametrize("toll", [1e-3, 1e-6, 1e-9])
@pytest.mark.slow
def test_classes_part_at_the_slightest_tolls(elastic, toll):
    found = random_study(0, nodes=10, extra=20, pairs=20, elastic=elastic)
    spread = {"distribution": "uniform", "low": 0.5, "high": 2, "classes": 5}
    tolls = {link: toll * (1 + link % 3) for link in range(1, 41, 2)}
    result = sb.evaluate(found | {"drivers": {"value_of_time": spread}}, tolls)
    assert result.status == "optimal" and result.relative_gap <= 1e-10
