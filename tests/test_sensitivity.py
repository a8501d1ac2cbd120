"""The gradient search, the choice of links, and the schemes that cities use."""

import numpy as np
import pytest
from networks import study
from pytest import approx

import secondbest as sb

slow = pytest.mark.slow


@slow
@pytest.mark.parametrize(
    ("excess", "links", "best"),
    [(5, 18, 7_240_993), (10, 12, 7_251_144), (15, 4, 7_378_331), (25, 2, 7_431_148)],
)
def test_sioux_falls(public, excess, links, best):
    result = sb.solve(public / "SiouxFalls", tollable=f"excess={excess}")
    assert (result.method, len(result.prices)) == ("sensitivity", links)
    assert result.total_time == approx(best, rel=1e-5)


@slow
@pytest.mark.parametrize(
    ("name", "cap", "total"),
    [
        ("Eastern-Massachusetts", 0.5, 27_855.5),
        ("Berlin-Friedrichshain", 30, 688_533.4),
        ("Anaheim", 5, 1_399_876.2),
    ],
)
def test_instances_of_guo_et_al(public, name, cap, total):
    result = sb.solve(public / name, tollable=f"@{public / 'tollable' / name}.txt", max_toll=cap)
    assert result.total_time <= total and max(result.tolls.values()) <= cap


@pytest.mark.parametrize(("count", "total"), [(1, 2361.164), (3, 2281.718), (5, 2253.918)])
@slow
def test_choosing_links_on_nine_node(count, total):
    result = sb.solve("nine-node", tollable="all", max_tolled=count)
    assert result.total_time == approx(total, abs=1e-3) and len(result.tolls) <= count


@slow
def test_choosing_ten_links_on_sioux_falls(public):
    result = sb.solve(public / "SiouxFalls", tollable="all", max_tolled=10)
    assert result.total_time <= 7_265_041 and len(result.tolls) <= 10


@pytest.mark.parametrize("method", ["sensitivity", "kkt", "mpec", "gap", "cutting"])
@pytest.mark.parametrize(
    ("tolls", "price", "charged"),
    [
        ({"prices": [{"links": [1, 2]}]}, 0.5, {1: 0.5, 2: 0.5}),
        ({"prices": [{"links": [1, 2], "per_length": True}]}, 0.25, {1: 0.25, 2: 0.75}),
        ({"tollable": [1], "fixed": {"3": 2}}, 3, {1: 3, 3: 2}),
        ({"tollable": [1], "fixed": {"1": 0.25}}, 0.75, {1: 1}),
    ],
)
def test_schemes(method, tolls, price, charged):
    """Two-arc with its first road in two parts, which together must cost 1 more than the other."""
    split = study([(1, 3, 0, 0.5), (3, 2, 0, 0.5), (1, 2, 2, 1)], [(1, 2, 7)], tolls=tolls)
    for link, length in zip(split["network"]["links"], (1, 3, 5), strict=True):
        link["length"] = length
    result = sb.solve(split, method=method, max_toll=8)
    assert list(result.prices.values()) == approx([price], abs=1e-4)
    assert result.tolls == approx(charged, abs=1e-4)


@pytest.mark.parametrize("method", ["sensitivity", "kkt"])
def test_tolls_are_money(method):
    result = sb.solve("two-arc", value_of_time=6, method=method)
    assert (result.tolls[1], result.revenue, result.total_time) == approx((6, 24, 31), abs=1e-3)


def test_the_same_seed_gives_the_same_answer_and_leaves_the_problem_alone():
    problem = sb.load("nine-node", tollable="5:7,7:3,8:4")
    trips = problem.demand.trips.copy()
    assert sb.solve(problem, seed=5).links == sb.solve(problem, seed=5).links
    assert np.array_equal(problem.demand.trips, trips)


def test_a_time_limit_returns_verified_tolls(counting_clock):
    result = sb.solve("nine-node", starts=10**6, time_limit=1)
    assert result.status == "limit" and result.total_time < result.untolled_total_time
    assert sb.evaluate("nine-node", result).total_time == approx(result.total_time)
