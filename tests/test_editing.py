"""Build, edit, solve. On two-arc, a toll y gives the flow (9 − y)/2 on link 1."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pytest import approx

import secondbest as sb

FORMULATIONS = ["kkt", "mpec", "gap", "cutting"]


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_revenue_cap(formulation):
    model = sb.build("two-arc", formulation)
    model.revenue_cap = pyo.Constraint(expr=model.revenue <= 2.125)
    result = sb.solve(model)
    assert (result.tolls[1], result.revenue) == approx((0.5, 2.125), abs=1e-4)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_another_objective(formulation):
    model = sb.build("two-arc", formulation)
    model.objective.deactivate()
    model.income = pyo.Objective(expr=model.revenue, sense=pyo.maximize)
    result = sb.solve(model)
    assert (result.tolls[1], result.objective) == approx((4.5, -10.125), abs=1e-3)


def test_a_constraint_that_forbids_the_untolled_state():
    model = sb.build("two-arc")
    model.quiet_street = pyo.Constraint(expr=model.flow[1] <= 2)
    assert sb.solve(model).tolls == approx({1: 5}, abs=1e-4)


def test_the_model_is_left_unchanged():
    model = sb.build("two-arc", "mpec")
    assert sb.solve(model).tolls == sb.solve(model).tolls
    assert model.price["1"].value == 0 and model.route_choice.active


def test_an_impossible_constraint_is_a_solver_error():
    model = sb.build("two-arc")
    model.rich = pyo.Constraint(expr=model.revenue >= 100)
    with pytest.raises(sb.SolverError, match=r"infeasible|satisfies"):
        sb.solve(model)


def test_the_milp_takes_constraints_on_prices_only():
    model = sb.build("two-link", "milp")
    model.cheap = pyo.Constraint(expr=model.price["2"] <= 1.3)
    result = sb.solve(model)
    assert (result.tolls, result.efficiency) == ({2: 1.25}, approx(0.638433, abs=1e-6))
    model.quiet = pyo.Constraint(expr=model.scenario[0].flow[1] <= 1000)
    with pytest.raises(sb.InputError, match="'quiet' constrains a scenario's flows"):
        sb.solve(model)


@pytest.mark.parametrize("method", ["sensitivity", "kkt", "cutting"])
def test_one_cost_function_serves_numpy_and_pyomo(method):
    problem = sb.load("nine-node")
    bpr = problem.network.cost

    class Quartic(sb.Cost):
        def time(self, flow, link=slice(None)):
            return bpr.free[link] * (1 + 0.15 * (flow / bpr.capacity[link]) ** 4)

    own = replace(problem, network=replace(problem.network, cost=Quartic()))
    assert sb.solve(own, method=method).total_time == approx(2451.0434, abs=1e-4)
