"""Method `global`: the best tolls, with a proof that none on these links do much better."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np

from secondbest.data import capabilities, limits
from secondbest.data.arrays import Floats
from secondbest.solvers import effort
from secondbest.solvers.bounds import branching
from secondbest.solvers.bounds.boxes import load_kernels
from secondbest.solvers.bounds.cells import HUGE
from secondbest.solvers.heuristics import multistart
from secondbest.solvers.heuristics.descending import rough_prices
from secondbest.solvers.heuristics.discrete import levels, rounding
from secondbest.solvers.heuristics.discrete.levels import Values, Vector
from secondbest.solvers.lower_level import underestimate
from secondbest.solvers.lower_level.interface import Value
from secondbest.solvers.methods import enumeration, local_search
from secondbest.solvers.postprocess.min_revenue import min_revenue_tolls
from secondbest.solvers.run import Limit, Method, Proposal, Run
from secondbest.solvers.runtime.budget import OutOfTime
from secondbest.solvers.search.incumbent import Incumbent
from secondbest.solvers.upper_level.interface import UpperLevel

PROOF_GAP = 0.01
# Lowering the tolls afterwards may lose this share of the gap.
_KEPT = 0.01


def solve(run: Run, excluded: Collection[Vector] = ()) -> Proposal:
    """Search locally for a start, and then prove a bound by branch and bound."""
    asked, scope = run.options.proof_gap, _scope(run)
    load_kernels()
    if run.problem.scheme.coarse:
        return _among_levels(run, asked and asked * scope.saving, scope, excluded)
    local, margin = run.part(run.upper_level, 0.3), (asked or PROOF_GAP) * scope.saving
    start = _evaluated(run, min_revenue_tolls(local, multistart.solve(local).prices))
    search = run.part(run.upper_level, 0.97)
    search.history = run.history
    proof = branching.prove(search, start, (1 - _KEPT) * margin, scope)
    if not (proof.complete or search.budget.spent):
        run.notes.append(
            "The bound stopped rising before the gap was closed. That can happen where two "
            "routes tie at the best tolls."
        )
    prices = proof.best.point
    if proof.rivals:
        cheaper = _evaluated(run, min_revenue_tolls(run, prices))
        prices = cheaper.point if cheaper.value <= proof.best.value + _KEPT * margin else prices
    return _proposal(prices, proof, scope, run.upper_level.traits.exhaustive)


def _scope(run: Run) -> branching.Scope:
    """Find the floor that no tolls can beat, and the saving from no new tolls down to it."""
    upper_level = run.upper_level.fork(run.budget.with_grace(3))
    known = upper_level.bound
    floor = (
        known.amount if known else underestimate.Underestimate(upper_level.lower_level).optimum()
    )
    untolled = upper_level.value(np.zeros(run.problem.scheme.size))
    return branching.Scope(floor, max(untolled - floor, 1e-3 * upper_level.objective_scale))


def objection(upper_level: UpperLevel) -> str | None:
    """Say why no bound can be proven for this problem, or return None."""
    scheme = upper_level.problem.scheme
    if np.isinf(scheme.most).any():
        return "proves a bound only for prices with a maximum, such as --max-toll"
    if scheme.selective and not scheme.coarse:
        return "takes --max-tolled only with --levels or --toll-step"
    if scheme.step and (scheme.upper - scheme.lower).max() / scheme.step > limits.PROOF_STEPS:
        return f"takes at most {limits.PROOF_STEPS:,} steps of a price"
    if not upper_level.traits.exhaustive:
        return "needs all scenarios, and these are a sample"
    return None


def is_quick(upper_level: UpperLevel, scenarios: int) -> bool:
    """Say whether a proof among levels is likely to beat enumeration, and not take long."""
    scheme = upper_level.problem.scheme
    if scheme.size > limits.PROOF_PRICES or not upper_level.traits.smooth:
        return False
    if not capabilities.allows("a lower bound", upper_level.problem.features):
        return False
    vectors = levels.count(scheme)
    # A fit to trials on the public networks, with 2 to 6 prices and 4 to 21 levels.
    expected = 6 * 4**scheme.size * vectors ** (0.7 / scheme.size)
    work = expected * scenarios * upper_level.work / upper_level.lower_level.demand_count
    return 2 * expected < vectors and work <= effort.QUICK_PROOF


METHOD = Method(
    "global",
    solve,
    limit=Limit(limits.PROOF_PRICES, "prices", lambda upper_level: upper_level.problem.scheme.size),
    objection=objection,
    finishes=True,
)


def _among_levels(
    run: Run, margin: float | None, scope: branching.Scope, excluded: Collection[Vector]
) -> Proposal:
    """Prove the best steps or levels.

    Without a margin, vectors that only tie with the best are found too, so that the cheapest of
    them can be returned.
    """
    scheme, upper_level, values = run.problem.scheme, run.upper_level, Values(run)
    with suppress(OutOfTime):
        values.add({tuple(scheme.least.tolist())} - set(excluded))
        near = rounding.rounded(run, scheme.allowed(rough_prices(run)), 80)
        values.add(
            vector for p in (near, *run.hints) if (vector := tuple(p.tolist())) not in excluded
        )
    start = Incumbent(scheme.least, HUGE / 2)
    for vector, value in values.known.items():
        start.offer(np.array(vector), value)
    tie = values.tolerance(min(values.known.values(), default=0.0))
    # Ties must all be visited, and nobody asked for a proof that may take hours.
    unasked = run.options.method == "auto" and not margin and not enumeration.is_quick(upper_level)
    max_equilibria = (
        effort.QUICK_PROOF * upper_level.lower_level.demand_count / upper_level.work
        if unasked
        else np.inf
    )
    proof = branching.prove(run, start, margin or -tie, scope, excluded, max_equilibria)
    values.known |= proof.rivals
    if gave_up := not (proof.complete or run.budget.spent):
        run.notes.append(
            "The proof was taking long, so it was stopped. Give --method global to run it to the "
            "end."
        )
        with suppress(OutOfTime):
            values.add([tuple(local_search.solve(run.part(upper_level)).prices.tolist())])
    exact = values.bound(0.0).exact and proof.exact and upper_level.traits.exhaustive
    proposal = _proposal(np.array(values.cheapest()), proof, scope, exact)
    return replace(proposal, status="local") if gave_up else proposal


def _evaluated(run: Run, prices: Floats) -> Incumbent:
    """Evaluate these prices, even past the time limit, since a bound is set against a value."""
    return Incumbent(prices, run.upper_level.fork(run.budget.with_grace(3)).value(prices))


def _proposal(
    prices: Floats, proof: branching.Proof, scope: branching.Scope, exact: bool
) -> Proposal:
    """Propose these prices, with the proof's bound."""
    return Proposal(
        prices,
        "local" if proof.complete else "limit",
        bound=Value(proof.bound, exact),
        iterations=proof.equilibria,
        possible_saving=scope.saving,
    )
