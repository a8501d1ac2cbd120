"""Branch and bound, for decisions of which some are continuous and others have steps or levels.

That is so if a lane is added or not, and a toll may be any amount. Each node is the continuous
problem within narrower bounds, and is solved by the run's own method. See Gupta and Ravindran,
"Branch and bound experiments in convex nonlinear integer programming" (1985). Our problem is not
convex and the nodes are limited in number, so the answer is a good one, and not proven best.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.errors import SolverError
from secondbest.data.instance import Instance
from secondbest.solvers import effort
from secondbest.solvers.heuristics.descending import FAIR
from secondbest.solvers.run import Proposal, Run
from secondbest.solvers.runtime.executor import Executor

# As a share of the gap between two allowed values, a distance that is only a search's error.
_ON_THE_GRID = 1e-4


class _Node(NamedTuple):
    """Bounds on the decisions, with the answer of the wider problem and its value."""

    lower: Floats
    upper: Floats
    start: Floats | None = None
    at_best: float = -np.inf


def solve(run: Run, solve_continuous: Callable[[Run], Proposal]) -> Proposal:
    """Search depth first, from the rounded answer of the continuous problem."""
    scheme, allowed = run.problem.scheme, run.allowed(effort.MIXED_NODES)
    first, continuous = _solved(run, _Node(scheme.lower, scheme.upper), solve_continuous)
    nodes = _children(run.problem, _Node(scheme.lower, scheme.upper, first.prices, continuous))
    if not nodes:
        return first
    # Rounding down keeps within a budget, where rounding to the nearest may not.
    nodes += [_rounded(run.problem, first.prices, continuous, up_from) for up_from in (1, 0.5)]
    best, least, failure = None, np.inf, SolverError("no allowed steps or levels were found")
    margin, solved = FAIR * run.upper_level.objective_scale, 0
    while nodes and solved < allowed * (1 if best else 5) and not (best and run.budget.spent):
        if (node := nodes.pop()).at_best >= least - margin:
            continue
        solved += 1
        try:
            proposal, value = _solved(run, node, solve_continuous)
        except SolverError as error:
            failure = error
            continue
        children = _children(run.problem, _Node(node.lower, node.upper, proposal.prices, value))
        nodes += children
        if not children and value < least:
            best, least = proposal, value
    if best is None:
        raise failure
    return replace(best, bound=None, continuous=continuous, iterations=solved)


def _children(problem: Instance, node: _Node) -> list[_Node]:
    """Branch on the decision furthest from an allowed value. The nearer side comes last."""
    assert node.start is not None
    below, above, share = _between(problem, node.start)
    if ((node.start == below) | (node.start == above)).all():
        return []
    distance = np.minimum(share, 1 - share)
    if distance.max() < _ON_THE_GRID:
        return [_rounded(problem, node.start, node.at_best, 0.5)]
    chosen = np.arange(share.size) == distance.argmax()
    down = node._replace(upper=np.where(chosen, below, node.upper))
    up = node._replace(lower=np.where(chosen, above, node.lower))
    return [down, up] if share[chosen] > 0.5 else [up, down]


def _rounded(problem: Instance, prices: Floats, value: float, up_from: float) -> _Node:
    """Fix each step and level: at the value above, if its price is at least so far towards it."""
    below, above, share = _between(problem, prices)
    coarse = np.concatenate([np.full(grid.size, grid.coarse) for grid in problem.grids])
    fixed = np.where(share >= min(up_from, 1 - _ON_THE_GRID), above, below)
    lower, upper = (
        np.where(coarse, fixed, b) for b in (problem.scheme.lower, problem.scheme.upper)
    )
    return _Node(lower, upper, prices, value)


def _between(problem: Instance, prices: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the allowed values below and above each price, and its share of the way up."""
    ends = [
        grid.around(amounts) if grid.coarse else (amounts, amounts)
        for grid, amounts in problem.by_grid(prices)
    ]
    below, above = np.concatenate(ends, axis=1)
    return below, above, (prices - below) / np.where(above > below, above - below, np.inf)


def _solved(
    run: Run, node: _Node, solve_continuous: Callable[[Run], Proposal]
) -> tuple[Proposal, float]:
    """Solve the continuous problem within a node's bounds, and return the answer with its value."""
    problem = run.problem.with_price_bounds(node.lower, node.upper)
    part = run.part(run.upper_level.with_problem(problem), 0.4)
    part.history = run.history
    if node.start is not None:
        part.hints, part.notes = [node.start.clip(node.lower, node.upper)], []
        part.options = run.options.model_copy(update={"starts": 1})
        # Saved progress does not tell one node's tasks from another's.
        part.executor = Executor()
    if run.model is not None:
        from secondbest.models.capacity import decisions_of

        part.model = run.model.clone()
        variables = decisions_of(part.model).values()
        for variable, low, high in zip(variables, node.lower, node.upper, strict=True):
            variable.setlb(max(low, variable.lb))
            variable.setub(min(high, np.inf if variable.ub is None else variable.ub))
    proposal = solve_continuous(part)
    proposal.prices = proposal.prices.clip(node.lower, node.upper)
    proposal.timed_out |= part.budget.spent
    if proposal.model_objective:
        return proposal, proposal.model_objective.value
    return proposal, run.upper_level.fork(run.budget.with_grace(5)).value(proposal.prices)
