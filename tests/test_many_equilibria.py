"""The two papers by Ban and co-authors."""

import numpy as np
import pyomo.environ as pyo
import pytest
from networks import flows, random_study, random_tolls, study
from pytest import approx
from scipy import signal, stats

import secondbest as sb
from secondbest.models.equilibrium_set import Face, build_face
from secondbest.solvers.lower_level.many.equilibria import Equilibria
from secondbest.solvers.lower_level.many.sampling import mean_and_error

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("risk", "toll", "objective", "best", "worst"),
    [("prone", 5, 125, 125, 225), ("averse", 95 / 7, 167.857143, 149.489796, 167.857143)],
)
def test_three_link(risk, toll, objective, best, worst):
    result = sb.solve("three-link", risk=risk)
    found = result.tolls[4], result.objective, result.best, result.worst
    assert found == approx((toll, objective, best, worst), abs=1e-4)
    assert result.unique is False and result.relative_gap < 1e-9


@pytest.mark.parametrize("method", ["kkt", "mpec", "cutting"])
def test_the_mpec_formulations_are_risk_prone(method):
    assert sb.solve("three-link", method=method).objective == approx(125, abs=1e-4)


@pytest.mark.parametrize(
    ("seed", "exploration"),
    [
        (0, "direct"),
        (0, "boosting"),
        *((n, "direct") for n in range(1, 10)),
    ],
)
@slow
def test_three_link_neutral(seed, exploration):
    result = sb.solve("three-link", risk="neutral", seed=seed, exploration=exploration)
    assert result.method == "sorna"
    assert (result.tolls[4], result.objective) == (approx(11, abs=0.1), approx(155, rel=0.002))


@slow
@pytest.mark.parametrize(
    ("epsilon", "value"), [(1, 167.9208772), (0.1, 167.8578235), (0.01, 167.8571497)]
)
def test_the_regularised_optimum(epsilon, value):
    result = sb.solve("three-link", risk="averse", regularise=epsilon)
    assert result.objective == approx(value, abs=1e-5)


@pytest.mark.parametrize(
    ("risk", "objective", "low", "high"),
    [("prone", 7.75, 0.5, 0.5), ("neutral", 8, 1, 2), ("averse", 8, 1, 2)],
)
@slow
def test_grid(risk, objective, low, high):
    result = sb.solve("grid", risk=risk)
    assert result.objective == approx(objective, abs=1e-4)
    assert low - 1e-4 <= result.tolls[1] <= high + 1e-4


@pytest.mark.parametrize("toll", [0, 0.5, 0.8])
def test_grid_expectation(toll):
    result = sb.evaluate("grid", {"1:2": toll})
    assert 0 < result.standard_error < 0.02
    assert result.expected == approx(
        (5 * toll**2 - 13 * toll + 32) / 3, abs=3 * result.standard_error
    )


@pytest.mark.parametrize(("risk", "value"), [("prone", 7.75), ("averse", 9.75)])
def test_theorem_6_and_its_compact_form_agree_on_grid(risk, value):
    model = sb.build("grid", "equilibrium-set", tolls="1:2=0.5", risk=risk)
    assert sb.solve_model(model, "highs").objective == approx(value)
    assert sb.evaluate("grid", "1:2=0.5", risk=risk).objective == approx(value)


def test_the_jump_in_appendix_c():
    objective = {"weights": {"2": 2}, "count_tolls": True}
    tolls = {"tollable": "all", "max_toll": 1}
    twins = study([(1, 2, 3, 0)] * 2, [(1, 2, 5)], objective=objective, tolls=tolls)
    assert sb.evaluate(twins).worst == approx(6 * 5)
    assert sb.evaluate(twins, {2: 1e-4}).worst == approx(3 * 5)
    result = sb.solve(twins, risk="averse")
    assert result.objective == approx(3 * 5) and list(result.tolls) == [2]


@pytest.mark.parametrize("seed", range(3))
def test_the_ncp_gives_the_flows_of_the_engine(seed):
    problem = sb.load(random_study(seed, cost="interacting"))
    model = sb.build(problem, "ncp", tolls=(tolls := random_tolls(problem, seed)))
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
    for bound in (1e-1, 1e-3, 1e-6):
        model.mpec_bound = bound
        sb.solve_model(model)
    found = [flow.value for flow in model.flow.values()]
    assert found == approx(flows(sb.evaluate(problem, tolls)), abs=1e-3)


def test_costs_that_are_not_monotone_are_refused():
    crossed = study([(1, 2, 1, 1)] * 2, [(1, 2, 5)])
    crossed["network"]["interactions"] = [{"link": 1, "on": 2, "slope": 3}]
    with pytest.raises(sb.InputError, match="not monotone"):
        sb.load(crossed)


def test_bpr_with_links_of_constant_time():
    """The BPR road fills to a time of 2, at a flow of 10. Two constant roads share the other 6."""
    mixed = study([(1, 2, 2, 0)] * 2, [(1, 2, 16)], objective={"weights": {"1": 3}})
    bpr = {"from": 1, "to": 2, "free_flow_time": 1, "capacity": 10, "b": 1, "power": 4}
    mixed["network"]["links"].append(bpr)
    result = sb.evaluate(mixed)
    assert (result.unique, result.best, result.worst) == (False, approx(32), approx(56))
    assert result.expected == approx(44, abs=3 * result.standard_error)


def test_a_search_that_follows_one_equilibrium_says_so():
    roads = study([(1, 2, 2, 0)] * 21, [(1, 2, 1)], objective={"weights": {"1": 3}})
    result = sb.solve(roads, risk="averse", starts=1, evaluation_size=10)
    assert result.objective == approx(result.worst) and "follows one equilibrium" in " ".join(
        result.notes
    )


def test_on_a_city_only_the_answer_is_judged_over_all_equilibria(monkeypatch):
    """The toll must keep traffic off link 2, so the least that does leaves the two roads tied."""
    monkeypatch.setattr("secondbest.solvers.effort.SMALL_NETWORK", 0)
    monkeypatch.setattr(
        "secondbest.solvers.lower_level.many.over_equilibria._MOST_FLOWS_FOR_A_MEAN", 0
    )
    senses, extreme = [], Equilibria.extreme
    monkeypatch.setattr(Equilibria, "extreme", lambda s, n: senses.append(n) or extreme(s, n))
    roads = study([(1, 2, 1, 0), (1, 2, 2, 0)], [(1, 2, 10)])
    roads["tolls"] = {"tollable": [2], "fixed": {"1": 3}}
    result = sb.solve(roads)
    assert result.total_time == approx(10) and result.tolls[2] == approx(2, abs=1e-2)
    assert len(senses) <= 6
    tied = sb.evaluate(roads, {2: 2})
    assert (tied.best, tied.expected, tied.worst) == (approx(10), None, approx(20))
    assert "Give --evaluation-size to compute it" in " ".join(tied.notes)
    assert sb.evaluate(roads, {2: 2}, evaluation_size=5000).expected == approx(15, abs=0.3)


def test_a_flow_that_rounding_puts_above_all_trips_may_stay(caplog):
    problem = sb.load(study([(1, 2, 1, 0)] * 2, [(1, 2, 1)]))
    flow = np.array([1 + 4e-16, 0])
    model = build_face(problem, Face(np.zeros(2), flow, np.ones(1), {1: (np.arange(2), flow)}))
    assert all(shift.lb <= 0 <= shift.ub for shift in model.shift.values()) and not caplog.text


def test_samples_are_uniform_on_a_simplex():
    """Each of four flows that add up to one is then Beta(1, 3)."""
    samples = sb.sample_equilibria(study([(1, 2, 1, 0)] * 4, [(1, 2, 1)]), count=20_000)[::20]
    assert samples.sum(axis=1).to_numpy() == approx(1)
    for link in samples:
        assert stats.kstest(samples[link], stats.beta(1, 3).cdf).pvalue > 0.001


@pytest.mark.parametrize(("space", "moment"), [("links", 4 / 3), ("destinations", 7 / 6)])
def test_uniform_over_links_is_not_uniform_over_destinations(space, moment):
    links = [(1, 2, 1, 0), (1, 2, 1, 0), (2, 3, 1, 0), (2, 4, 1, 0)]
    shared = study(links, [(1, 3, 1), (1, 4, 1)])
    samples = sb.sample_equilibria(shared, count=40_000, sample_space=space)
    assert (samples[1] ** 2).mean() == approx(moment, abs=0.03)


def test_the_standard_error_allows_for_autocorrelation():
    series = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=100_000))
    assert mean_and_error(series)[1] == approx(1 / (1 - 0.9) / np.sqrt(series.size), rel=0.15)


def test_best_expected_and_worst_on_random_networks():
    spreads = []
    for seed in range(12):
        flat = random_study(seed, cost="flat", extra=8)
        weights = np.random.default_rng(seed).uniform(0.5, 3, 20)
        flat["objective"] = {"weights": {str(a + 1): w for a, w in enumerate(weights)}}
        result = sb.evaluate(flat, evaluation_size=300)
        assert result.best - 1e-7 <= result.expected <= result.worst + 1e-7
        for risk, value in (("prone", result.best), ("averse", result.worst)):
            literal = sb.build(flat, "equilibrium-set", risk=risk)
            assert sb.solve_model(literal, "highs").objective == approx(value, rel=1e-5)
        spreads.append(result.worst - result.best)
    assert sum(spread > 1 for spread in spreads) >= 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cost", ["bpr", "interacting"])
def test_strictly_monotone_costs_leave_one_equilibrium(seed, cost):
    result = sb.evaluate(random_study(seed, cost=cost))
    assert result.unique
    assert [result.best, result.expected, result.worst] == approx([result.objective] * 3)
