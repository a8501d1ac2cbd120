"""Every answer obeys every limit of its problem, whatever the method and the time limit."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from networks import random_study

import secondbest as sb
from secondbest.data import capabilities
from secondbest.data.capabilities import Capability
from secondbest.models import blocks
from secondbest.solvers.methods import kkt, sensitivity
from secondbest.solvers.run import Proposal

pytestmark = pytest.mark.filterwarnings("ignore:the objective, .* is worse")
TIME_LIMITS = [0.01, 0.03, 0.1, 0.3, 1, 3, 3600]
LEVELS = [0, 0.5, 2, 3.5]
# The methods that take a policy.
ON_THE_ENGINE = ["auto", "sensitivity", "enumerate", "local-search"]
IN_PYOMO = ["kkt", "mpec", "gap", "cutting", "direct"]


def highest_allowed(run):
    return run.problem.scheme.allowed(run.problem.scheme.most)


def random_limits(seed, method):
    """A study with any mix of limits, as far as the method takes them."""
    rng, found = (
        np.random.default_rng([seed, METHODS.index(method)]),
        random_study(seed, tolls=3),
    )
    takes = set(sb.Feature) if callable(method) or method == "auto" else None
    needs = set() if takes else set(capabilities.METHODS[method].needs)
    takes = takes or {*capabilities.METHODS[method].takes, *needs}

    def wanted(feature, chance):
        return feature in needs or (feature in takes and rng.random() < chance)

    prices = [
        {"links": [link], "max_toll": float(rng.choice([2.2, 4, 10]))}
        for link in found["tolls"]["tollable"]
    ]
    found["tolls"] = tolls = {"prices": prices}
    if wanted(sb.Feature.MAX_TOLLED, 0.6):
        tolls["max_tolled"] = int(rng.integers(1, 3))
    elif rng.random() < 0.5:
        prices[0]["min_toll"] = 0.3
    with_policy = method == "policy" or (method in ON_THE_ENGINE + IN_PYOMO and rng.random() < 0.4)
    if wanted(sb.Feature.LEVELS, 0.4) or (method == "global" and "max_tolled" in tolls):
        tolls["levels"] = LEVELS
    elif rng.random() < 0.4 and method != "direct" and not (with_policy and method in IN_PYOMO):
        tolls["step"] = 0.4
    if wanted(sb.Feature.UNCERTAIN_DEMAND, 0.2):
        found["uncertainty"] = {"values": [0.8, 1.2], "common": True}
    if with_policy:
        found["policy"] = {"min_revenue": 2.0, "max_revenue": float(rng.uniform(15, 30))}
    return found


def assert_legal(found, result):
    """From the study and the result's links alone."""
    spec, by_link = found["tolls"], {link.id: link.toll for link in result.links}
    for price in spec["prices"]:
        toll = by_link.pop(price["links"][0])
        assert price.get("min_toll", 0) <= toll <= price["max_toll"]
        assert toll in spec.get("levels", [toll])
        if step := spec.get("step"):
            assert abs(toll / step - round(toll / step)) < 1e-9
    assert not any(by_link.values())
    assert sum(link.toll > 0 for link in result.links) <= spec.get("max_tolled", 3)
    if policy := found.get("policy"):
        revenue = sum(link.toll * link.flow for link in result.links)
        assert policy["min_revenue"] * (1 - 2e-6) <= revenue <= policy["max_revenue"] * (1 + 2e-6)


def solved(found, method, **keywords):
    """None if no answer is known, which a time limit or a policy may bring about."""
    if method == "direct":
        keywords["model"] = exact_model
    if method == "saa":
        keywords |= {"replications": 2, "evaluation_size": 10}
    try:
        return sb.solve(found, method=method, **keywords)
    except sb.SolverError as error:
        if method != "direct":
            assert "does not allow" not in str(error)
            assert "policy" in found or keywords["time_limit"] < 3600, error
    return None


def exact_model(problem):
    """Without a parameter to shrink. The count and the levels are left for the check to catch."""
    model = blocks.new_model(problem, "exact")
    blocks.add_flows(model)
    blocks.add_tolls(model)
    blocks.add_costs(model)
    blocks.add_potentials(model, model.cost)
    blocks.add_no_shortcut(model)
    blocks.add_objective(model)
    least = sum(model.trips[pair] * model.potential[pair] for pair in model.pairs)
    model.no_gap = pyo.Constraint(expr=model.cost_paid <= least + 1e-7)
    return model


METHODS = ["auto", *capabilities.METHODS, highest_allowed]


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
@pytest.mark.parametrize("method", METHODS)
def test_answers_that_are_cut_short_are_legal(method, seed, counting_clock):
    found = random_limits(seed, method)
    for time_limit in TIME_LIMITS if seed else TIME_LIMITS[:3]:
        if result := solved(found, method, time_limit=time_limit):
            assert_legal(found, result)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_resumed_answers_are_legal(seed, tmp_path, counting_clock):
    found = random_limits(seed, "sensitivity")
    for time_limit in (0.5, 2, 3600):
        if result := solved(found, "sensitivity", time_limit=time_limit, out=tmp_path):
            assert_legal(found, result)


@pytest.mark.parametrize(
    ("keywords", "prices", "message"),
    [
        ({"max_toll": 1}, [2, 0], "outside 0 to 1"),
        ({"levels": "0,1"}, [0.5, 0], "not one of its levels"),
        ({"toll_step": 0.5}, [0.7, 0], "not a multiple of 0.5"),
        ({"max_tolled": 1}, [1.1, 0.1], "at most 1 may be"),
    ],
)
def test_no_method_gets_illegal_prices_past_the_check(monkeypatch, keywords, prices, message):
    faulty = replace(
        sensitivity.METHOD,
        solve=lambda run: Proposal(np.array(prices, dtype=float), unconstrained=False),
        declared=Capability(),
        finishes=True,
    )
    monkeypatch.setattr(sensitivity, "METHOD", faulty)
    with pytest.raises(sb.SolverError, match=f"does not allow: .*{message}"):
        sb.solve("two-arc", tollable="all", method="sensitivity", **keywords)


def test_no_method_gets_a_missed_policy_past_the_check(monkeypatch):
    honest = kkt.METHOD

    def faulty(run):
        return replace(honest.solve(run), prices=np.array([1.0]))

    monkeypatch.setattr(kkt, "METHOD", replace(honest, solve=faulty))
    with pytest.raises(sb.SolverError, match="does not allow: 'max_revenue' is 4"):
        sb.solve("two-arc", method="kkt", max_revenue=2)
