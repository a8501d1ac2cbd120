"""The evaluator, and a user's own loops on it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import optimize

import secondbest as sb


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr("secondbest.solvers.methods.registry.REGISTERED", {})


def quasi_newton(run):
    drivers = run.evaluator()

    def function(prices):
        now = drivers(prices)
        run.record(now.objective)
        return now.objective, now.gradient

    bounds = optimize.Bounds(drivers.lower, drivers.upper)
    options = {"maxiter": run.options.max_iterations or 100}
    return optimize.minimize(function, drivers.lower, jac=True, bounds=bounds, options=options).x


def test_the_evaluator_on_two_arc():
    """Total time is 31 + (y − 1)²/2, with the flow (9 − y)/2 on link 1."""
    drivers = sb.evaluator("two-arc")
    for prices in ([3], {1: 3}, {"1": 3.0}, 3, np.array([3.0])):
        now = drivers(prices)
        assert [now.objective, *now.gradient, *now.flow, now.revenue] == approx([33, 2, 3, 4, 9])
    assert now.cost == approx([6, 6]) and now.relative_gap <= 1e-10
    assert drivers([3], gradient=False).gradient is None
    assert drivers.all_or_nothing([2, 1]) == approx([0, 7])


@pytest.mark.parametrize(
    ("case", "keywords", "prices"),
    [
        ("nine-node", {"value_of_time": 2, "count_tolls": True}, [1.0, 2.5]),
        ("two-arc-elastic", {}, [1.0]),
        ("two-link", {}, [1.1]),
        ("three-link", {"risk": "averse"}, [3.0]),
    ],
)
def test_the_evaluator_agrees_with_evaluate_and_with_differences(case, keywords, prices):
    drivers = sb.evaluator(case, **keywords)
    now = drivers(prices)
    tolls = dict(zip(drivers.names, prices, strict=True))
    assert now.objective == approx(sb.evaluate(case, tolls, **keywords).objective, rel=1e-7)
    steps = 1e-4 * np.eye(len(prices))
    slopes = [(drivers(prices + s).objective - drivers(prices - s).objective) / 2e-4 for s in steps]
    assert now.gradient == approx(slopes, rel=1e-3)


@pytest.mark.parametrize("formulation", ["kkt", "gap", "cutting"])
@pytest.mark.parametrize("case", ["nine-node", "two-arc-elastic"])
def test_a_loaded_equilibrium_satisfies_the_model(case, formulation):
    drivers, model = sb.evaluator(case), sb.build(case, formulation)
    drivers.load_into(model, drivers.lower + 1)
    rows = model.component_data_objects(pyo.Constraint)
    assert min(min(row.lslack(), row.uslack()) for row in rows) > -1e-7
    assert pyo.value(model.objective) == approx(drivers(model.price).objective)


@pytest.mark.parametrize(
    ("prices", "message"),
    [([1], "give 2 prices"), ({13: 1}, "no price '13'"), ([1, -1], "'12'"), (["a", 1], "numbers")],
)
def test_bad_prices(prices, message):
    with pytest.raises(sb.InputError, match=message):
        sb.evaluator("nine-node")(prices)


def test_a_model_of_another_problem_is_not_loaded():
    with pytest.raises(sb.InputError, match="evaluator's problem"):
        sb.evaluator("two-arc").load_into(sb.build("two-arc", value_of_time=2), [1])


def test_a_registered_method_is_verified_and_declares_what_it_takes():
    sb.register_method("bfgs", quasi_newton, takes=[], options=["max_iterations"])
    result = sb.solve("two-arc", method="bfgs", max_iterations=20)
    assert (result.method, result.status, result.tolls) == ("bfgs", "optimal", approx({1: 1}))
    assert result.outer_iterations == len(result.history) > 1
    with pytest.raises(sb.InputError, match="'bfgs' cannot take elastic demand; use method 'sens"):
        sb.solve("two-arc-elastic", method="bfgs")
    with pytest.raises(sb.InputError, match="no use for --starts"):
        sb.solve("two-arc", method=quasi_newton, starts=2)
    assert sb.solve("two-arc").method == "sensitivity"


def test_a_method_in_a_file(cli, tmp_path):
    (tmp_path / "mine.py").write_text("def guess(run):\n    return {1: 0.5}\n")
    found = cli("solve", "two-arc", "--method", tmp_path / "mine.py:guess", "--json").json
    assert (found["status"], found["total_time"]) == ("local", approx(31.125))


@pytest.mark.parametrize(
    ("answer", "keywords", "message"),
    [
        (None, {}, "give 1 prices"),
        ([np.nan], {}, "price '1'"),
        ([3], {"max_toll": 2}, "outside 0 to 2"),
        ([0.5], {"levels": [0, 1]}, "not one of its levels"),
        ([1, 1], {"tollable": "all", "max_tolled": 1}, "at most 1"),
    ],
)
def test_an_answer_that_is_not_allowed(answer, keywords, message):
    with pytest.raises(sb.InputError, match=f"must return prices that are allowed: .*{message}"):
        sb.solve("two-arc", method=lambda _: answer, **keywords)


def test_the_time_limit_ends_an_endless_method_with_its_best(counting_clock):
    def endless(run):
        drivers = run.evaluator()
        while True:
            drivers([0.5]), drivers([4])

    result = sb.solve("two-arc", method=endless, time_limit=1)
    assert (result.status, result.tolls) == ("limit", approx({1: 0.5}))


def test_a_method_on_a_model_is_held_to_its_constraints():
    def once(run):
        run.model.relaxation = 1e-8
        run.evaluator().load_into(run.model, [0])
        run.solve_model(run.model)
        return run.model.price

    sb.register_method("once", once, needs=[sb.Feature.MODEL], options=["solver"])
    model = sb.build("two-arc")
    model.cap = pyo.Constraint(expr=model.price[1] <= 0.5)
    result = sb.solve(model, method="once", solver="pounce")
    assert (result.solver, result.tolls) == ("pounce", approx({1: 0.5}, abs=1e-4))
    with pytest.raises(sb.SolverError, match=r"'cap' is 1, which is 0.5 above"):
        sb.solve(model, method=lambda _: [1])


@pytest.mark.parametrize(
    ("name", "keywords"),
    [("kkt", {}), ("a:b", {}), ("mine", {"takes": ["elastic"]}), ("mine", {"options": ["speed"]})],
)
def test_a_bad_registration(name, keywords):
    with pytest.raises(sb.InputError):
        sb.register_method(name, quasi_newton, **keywords)


def test_a_poor_answer_is_kept_and_called_poor():
    with pytest.warns(sb.InputWarning, match="39, is worse than the 31.5"):
        result = sb.solve("two-arc", method=lambda run: [5])
    assert (result.tolls, result.objective) == ({1: 5}, approx(39))


def test_an_answer_between_steps_is_rounded_and_not_improved():
    result = sb.solve("two-arc", method=lambda run: [0.3], toll_step=0.25)
    assert result.tolls == {1: 0.25} and "rounded to the nearest step" in " ".join(result.notes)
