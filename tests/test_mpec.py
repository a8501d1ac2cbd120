"""The formulations of Lawphongpanich and Hearn."""

import numpy as np
import pyomo.environ as pyo
import pytest
from networks import random_study
from pytest import approx

import secondbest as sb

METHODS = ["sensitivity", "kkt", "mpec", "gap", "cutting"]
# By excess flow in percent: the total time in Table 3.
TABLE_3 = {5: 7_262_380, 10: 7_262_930, 15: 7_387_870, 25: 7_431_960}
slow = pytest.mark.slow


@pytest.mark.parametrize("method", METHODS)
def test_two_arc(method):
    result = sb.solve("two-arc", method=method)
    assert result.tolls == approx({1: 1}, abs=1e-4)
    assert [link.flow for link in result.links] == approx([4, 3], abs=1e-4)
    assert (result.total_time, result.status) == (approx(31), "optimal")


@pytest.mark.parametrize("method", METHODS)
def test_two_arc_elastic(method):
    result = sb.solve("two-arc-elastic", method=method)
    assert result.tolls == approx({1: 24 / 11}, abs=1e-4)
    assert [link.flow for link in result.links] == approx([37 / 11, 39 / 11], abs=1e-4)
    assert (result.net_benefit, result.objective) == approx((212 / 11, -212 / 11))


@pytest.mark.parametrize("method", METHODS)
def test_nine_node(method):
    result = sb.solve("nine-node", method=method)
    totals = result.total_time, result.untolled_total_time, result.optimum_total_time
    assert totals == approx((2451.0434, 2455.8699, 2253.9179), abs=5e-5)
    assert result.tolls == approx({11: 1.1505, 12: 1.1505}, abs=5e-4)
    assert result.status == "local" and result.relative_gap <= 1e-10


@pytest.mark.parametrize(("case", "objective"), [("two-arc", 31), ("two-arc-elastic", -212 / 11)])
def test_the_disjunctive_transformation_gives_a_proof(case, objective):
    result = sb.solve(case, method="mpec", transformation="simple_disjunction")
    assert (result.status, result.objective) == ("optimal", approx(objective))


def test_cutting_starts_like_table_1():
    first = sb.solve("nine-node", method="cutting").history[0]
    assert set(first) == {"iteration", "master_objective", "relative_gap_percent", "objective"}
    assert (first["master_objective"], first["objective"]) == approx(
        (2253.9179, 2477.1075), abs=1e-4
    )


def test_cutting_returns_the_best_tolls_that_it_saw():
    result = sb.solve("nine-node", method="cutting", max_iterations=4)
    seen = [result.untolled_objective, *(row["objective"] for row in result.history)]
    assert (result.status, result.objective) == ("limit", approx(min(seen), rel=1e-9))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "kind",
    [{"cost": "interacting"}, {"elastic": "linear"}, {"elastic": "exponential"}],
    ids=str,
)
@slow
def test_one_toll_against_a_scan(method, kind):
    problem = sb.load(random_study(2, tolls=1, **kind), value_of_time=2)
    link = problem.scheme.prices[0].name
    scan = [sb.evaluate(problem, {link: toll}).objective for toll in np.linspace(0, 10, 21)]
    assert min(scan) < scan[0]
    assert sb.solve(problem, method=method).objective <= min(scan) + 1e-7 * abs(min(scan))


@slow
@pytest.mark.parametrize("excess", TABLE_3)
@pytest.mark.parametrize(
    "options", [{"method": "kkt"}, {"method": "cutting", "max_iterations": 20}], ids=str
)
def test_sioux_falls_beats_table_3(public, options, excess):
    result = sb.solve(public / "SiouxFalls", tollable=f"excess={excess}", **options)
    assert result.total_time < TABLE_3[excess]


def test_roads_that_nobody_wants_get_no_toll():
    result = sb.solve("nine-node", tollable="7:3,7:4,5:6,8:7", method="kkt")
    assert list(result.tolls) == [11, 12]


def test_the_recipe_for_linear_demand():
    fixed, elastic = sb.load("nine-node"), sb.load("nine-node", elastic_seed=3)
    assert sb.assign(elastic).total_time == approx(2455.8699, abs=1e-4)
    at_free_flow = elastic.demand.curve.trips(np.array([10, 13, 8, 11]))
    factors = at_free_flow / fixed.demand.trips
    assert ((factors >= 2) & (factors <= 3)).all()
    assert elastic.fingerprint == sb.load("nine-node", elastic_seed=3).fingerprint
    assert elastic.fingerprint != sb.load("nine-node", elastic_seed=4).fingerprint


def test_theorem_5_revenue_is_constant_on_the_toll_set():
    problem = sb.load("nine-node", elastic_seed=1, tollable="all", max_toll=100)
    given = sb.first_best(problem)
    model, vertices = sb.build(problem, "toll-set", tolls=given), []
    for sense in (pyo.minimize, pyo.maximize):
        model.del_component("objective")
        model.objective = pyo.Objective(expr=sum(model.price.values()), sense=sense)
        vertices.append(sb.solve_model(model, "highs").objective)
        assert pyo.value(model.revenue) == approx(given.revenue, rel=1e-6)
        tolls = {link: max(pyo.value(toll), 0) for link, toll in model.toll.items()}
        assert sb.evaluate(problem, tolls).net_benefit == approx(given.optimum_net_benefit)
    assert vertices[1] > vertices[0] + 1


def test_theorem_3_gives_the_multipliers_of_the_paper():
    split = sb.split_tolls("two-arc-elastic", sb.solve("two-arc-elastic"))
    assert (split.theta, split.lam[1, 2], split.xi[1, 2]) == approx((1, -12.2727, 9.2727), abs=1e-3)
    assert split.psi == approx({1: 3.3636, 2: 5.9091}, abs=1e-3)
    assert split.marginal == approx({1: 37 / 11, 2: 39 / 11}, abs=1e-4)
    assert split.shift == approx({1: -13 / 11, 2: -39 / 11}, abs=1e-4)


@pytest.mark.parametrize(
    ("goal", "measure", "value"),
    [
        ("marginal", lambda result: (result.revenue, len(result.tolls)), (1493.53, 14)),
        ("min-revenue", lambda result: result.revenue, 887.57),
        ("min-max", lambda result: max(result.tolls.values()), 8),
        ("fewest-booths", lambda result: len(result.tolls), 5),
    ],
)
def test_first_best(goal, measure, value):
    result = sb.first_best("nine-node", goal)
    assert measure(result) == approx(value, abs=0.005)
    assert (result.total_time, result.status) == (approx(2253.9179, abs=1e-4), "optimal")
