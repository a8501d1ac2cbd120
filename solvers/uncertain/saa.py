"""Method `saa`: sample average approximation, with a statistical certificate.

Section 3.1 of Wang, Gardner and Waller, "Global Optimization Method for Robust Pricing of
Transportation Networks under Uncertain Demand".
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import stats

from secondbest.data import limits
from secondbest.solvers import levels
from secondbest.solvers.budget import Budget, OutOfTime
from secondbest.solvers.executor import Executor
from secondbest.solvers.levels import Vector
from secondbest.solvers.run import Found, Run
from secondbest.solvers.uncertain import milp
from secondbest.solvers.uncertain.criterion import OverScenarios

SAMPLE_SIZE, REPLICATIONS, EVALUATION_SIZE = 10, 10, 1000
# The paper's one-sided three sigma.
CONFIDENCE = 0.99865


def for_verification(run: Run, budget: Budget) -> OverScenarios:
    """The answer is verified on all scenarios, or else on a large sample that no stage has seen."""
    size = run.options.evaluation_size or EVALUATION_SIZE
    return cast(OverScenarios, run.criterion).standard(None, run.executor, budget, size)


def solve(run: Run) -> Found:
    options, criterion = run.options, cast(OverScenarios, run.criterion)
    size, confidence = options.evaluation_size or EVALUATION_SIZE, options.confidence or CONFIDENCE
    found = Found(
        run.problem.scheme.least, solver=None if _enumerates(run) else options.solver or "highs"
    )
    with suppress(OutOfTime):
        # Each replication's optimum is a candidate.
        first = [end for end in _replicate(run, 0, []) if end]
        proposed = [tuple(end["prices"]) for end in first]
        if proposed:
            found.prices = np.array(max(proposed, key=proposed.count))
        run.budget.check()
        candidates = list(dict.fromkeys(proposed))

        # All candidates meet one large fresh sample, so that luck favours none of them.
        fresh, means = criterion.drawn(size, [10], run.executor, run.budget), {}
        for vector in candidates:
            outcomes = fresh.by_scenario(
                run.problem.tolls_at(np.array(vector)), run.executor, run.budget
            )
            mean = float(fresh.scenarios.weights @ outcomes)
            means[vector] = (
                mean,
                float(np.sqrt(fresh.scenarios.weights @ (outcomes - mean) ** 2 / (size - 1))),
            )
            run.record(mean)
        best = min(candidates, key=lambda vector: (means[vector][0], sum(vector)))
        found.prices = np.array(best)

        # A sample's optimum is low on average, so further replications bound all other vectors.
        others = None
        if len(candidates) < levels.count(run.problem.scheme):
            optima = np.array([end["value"] for end in _replicate(run, 1, candidates) if end])
            run.budget.check()
            quantile = stats.t.ppf(confidence, optima.size - 1)
            others = float(optima.mean() - quantile * stats.sem(optima))
        estimate, error = means[best]
        found.fields["certificate"] = {
            "estimate": estimate,
            "standard_error": error,
            "others_bound": others,
            "gap": 0.0 if others is None else max(estimate - others, 0.0),
            "confidence": confidence,
            "candidates": len(candidates),
            "replications": len(first),
            "sample_size": options.sample_size or SAMPLE_SIZE,
            "evaluation_size": size,
        }
        found.iterations = len(first) * (1 if others is None else 2)
    return found


def _enumerates(run: Run) -> bool:
    """Enumeration solves a replication faster than the MILP wherever it is possible at all."""
    options = run.options
    equilibria = levels.count(run.problem.scheme) * (options.sample_size or SAMPLE_SIZE)
    return not (options.solver or options.linearisation) and equilibria <= limits.ENUMERATION // 20


def _replicate(run: Run, stage: int, excluded: list[Vector]) -> list[dict[str, Any] | None]:
    count = run.options.replications or REPLICATIONS
    items = [{"stream": [9, stage, n], "excluded": excluded} for n in range(count)]
    alone = replace(run, executor=Executor(), history=[], notes=[])
    return run.executor.map(_replication, alone, items, run.budget)


def _replication(shared: Run, item: dict[str, Any], budget: Budget) -> dict[str, Any] | None:
    size, executor = shared.options.sample_size or SAMPLE_SIZE, Executor()
    criterion = cast(OverScenarios, shared.criterion).drawn(size, item["stream"], executor, budget)
    run = replace(shared, criterion=criterion, budget=budget, executor=executor, history=[])
    excluded = {tuple(vector) for vector in item["excluded"]}
    solve_sample = levels.solve_by_enumeration if _enumerates(run) else milp.solve
    found = solve_sample(run, excluded=excluded)
    return None if budget.spent else {"prices": found.prices.tolist(), "value": found.bound}
