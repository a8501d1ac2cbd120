"""Method `policy`: any objective and constraints over prices and flows, on the engine."""

from typing import cast

import numpy as np
import pyomo.environ as pyo

from secondbest.data.arrays import Floats
from secondbest.data.capabilities import Feature
from secondbest.data.errors import InputError, SolverError
from secondbest.data.instance import Instance
from secondbest.models.blocks import Model
from secondbest.models.capacity import decisions_of
from secondbest.solvers.backends import model_values
from secondbest.solvers.backends.program import Program, bounds_of, restrictions_of
from secondbest.solvers.backends.supplied_values import write_supplied
from secondbest.solvers.constrained import method_of_multipliers, restoration, shadow_prices
from secondbest.solvers.heuristics.discrete import neighbourhood, rounding
from secondbest.solvers.lower_level.ties.tie_breaker import can_break_ties
from secondbest.solvers.methods import enumeration
from secondbest.solvers.model_loops import edits
from secondbest.solvers.postprocess import finishing
from secondbest.solvers.postprocess.min_revenue import min_revenue_tolls, min_revenue_tolls_on_grid
from secondbest.solvers.results.parts import ConstraintOutcome
from secondbest.solvers.run import FEASIBLE, Method, ModelObjective, Proposal, Run
from secondbest.solvers.runtime.budget import OutOfTime
from secondbest.solvers.upper_level import penalty
from secondbest.solvers.upper_level.augmented_lagrangian import (
    CLOSE,
    AugmentedLagrangian,
    ConstraintState,
)
from secondbest.solvers.upper_level.interface import UpperLevel

# The methods whose searches this one runs, and which therefore stand for it under a policy.
SEARCHES = ("sensitivity", "enumerate", "local-search")
# A price this many times the dearest trip's cost is on its way to infinity.
_UNBOUNDED = 100


def solve(run: Run) -> Proposal:
    """Minimise the model's objective under its constraints, with equilibria from the engine."""
    model = cast(Model, run.model)
    edits.require_same_traffic(model)
    problem, grace = _within_the_models_bounds(run, model), run.budget.with_grace(3)
    base = run.upper_level.fork(grace).with_problem(problem)
    program, multiple = Program(model), edits.objective_multiple(model)
    _check_scenarios(run, model, program)
    marginal = penalty.marginal_prices(base)
    least, most = problem.scheme.least, problem.scheme.most
    probes = [least, marginal, (least + marginal) / 2, np.minimum(least + base.max_step, most)]
    upper_level = AugmentedLagrangian(base.lower_level, program, multiple, probes)
    untolled = upper_level.final_constraints(np.zeros(least.size), run.lower_level).objective

    if run.upper_level.traits.varies and not can_break_ties(base.lower_level):
        run.notes.append("Equilibria may be many, and the policy is evaluated at the one reported.")
    inner = run.part(upper_level)
    inner.history = run.history
    if problem.scheme.choices and _enumerates(inner):
        proposal = enumeration.solve(run.part(upper_level.strict(FEASIBLE / 2)))
    else:
        proposal, upper_level = _search(inner, upper_level)
    with_grace = upper_level.fork(run.budget.with_grace(run.budget.grace + 5))
    now = with_grace.final_constraints(proposal.prices, run.lower_level)
    # Steps and levels have no shadow prices, nor has a search that did not end at an optimum.
    slopes = np.full(now.values.size, np.nan)
    stopped = proposal.timed_out or proposal.status == "limit"
    if not (problem.scheme.coarse or stopped) and now.violation <= FEASIBLE:
        slopes = shadow_prices.tested_slopes(with_grace.fork(), now)
    outcomes = _outcomes(program, now, slopes)
    _require_met(
        run,
        proposal,
        now,
        outcomes,
        upper_level.traits.varies and not upper_level.traits.by_differences,
    )
    unbounded = np.isinf(problem.scheme.most)
    if (runaway := unbounded & (now.prices >= _UNBOUNDED * run.baseline.price_caps(problem))).any():
        name = problem.scheme.prices[int(runaway.argmax())].name
        raise InputError(
            f"the objective improves without end as price '{name}' rises; set --max-toll"
        )

    bound = (
        proposal.bound if proposal.bound and proposal.bound.exact else upper_level.objective_bound
    )
    before = untolled if np.isfinite(untolled) else None
    usual = multiple == 1 and problem.policy.objective == "time"
    proposal.model_objective = ModelObjective(
        now.objective, list(now.states), usual, before, bound, outcomes
    )
    duals = None if problem.scheme.coarse else _duals(upper_level, now, slopes)
    proposal.model, proposal.bound = _solved(model, upper_level, now, duals), None
    proposal.iterations = proposal.iterations or len(run.history)
    return proposal


def _objection(upper_level: UpperLevel) -> str | None:
    """Refuse an attitude to risk that would matter, where no LP can choose the equilibrium."""
    has_attitude = upper_level.options.risk in ("neutral", "averse")
    if has_attitude and not (upper_level.traits.smooth or can_break_ties(upper_level.lower_level)):
        return f"cannot take {Feature.ATTITUDE.value} where links interact"
    return None


METHOD = Method("policy", solve, runs=lambda model: model.implicit, objection=_objection)


def _check_scenarios(run: Run, model: Model, program: Program) -> None:
    """Refuse scenarios other than the run's, and warn of a mean that may stand for a scenario."""
    if run.problem.uncertainty is None:
        return
    if program.inputs.by_scenario.size:
        stated, chances = model_values.read(model.probability), run.lower_level.probabilities
        if stated.shape != chances.shape or not np.allclose(stated, chances):
            raise InputError(
                "the model's scenarios are not those of this run; give the seed and sample_size "
                'to secondbest.build(problem, "policy"), and solve that model'
            )
    if names := program.means_beside_custom:
        run.warnings.append(
            f"the constraint '{names[0]}' ties your own variables to traffic, and with uncertain "
            "demand it holds only for the mean over all scenarios; to speak of single scenarios, "
            "use scenario_flow, scenario_total_time or scenario_revenue"
        )


def _enumerates(run: Run) -> bool:
    """Say whether to try every vector of levels."""
    asked = run.options.method
    return asked == "enumerate" or (
        asked != "local-search" and enumeration.is_quick(run.upper_level)
    )


def _search(run: Run, upper_level: AugmentedLagrangian) -> tuple[Proposal, AugmentedLagrangian]:
    """Search over continuous prices, and round them to any steps or levels.

    Also returns the upper level with the multipliers that the search ended at.
    """
    scheme = run.problem.scheme
    relaxed = cast(AugmentedLagrangian, finishing.without_levels(upper_level))
    smooth = run.part(relaxed, 0.55 if scheme.coarse else 1.0)
    smooth.history = run.history
    (search := method_of_multipliers.Search(smooth, relaxed)).solve()
    if search.best is None:
        raise OutOfTime
    best, tuned = search.best.state, search.best.upper_level
    proposal = Proposal(
        best.prices, "limit" if search.limited else "local", timed_out=search.timed_out
    )
    if best.violation <= FEASIBLE:
        strict = tuned.strict(max(best.violation, restoration.MET))
        proposal.prices = min_revenue_tolls(run.part(strict), best.prices)
    if scheme.coarse:
        proposal.continuous = best.objective if best.violation <= FEASIBLE else None
        coarse = tuned.with_problem(run.problem)
        strict = coarse.strict(FEASIBLE / 2)
        proposal.prices = rounding.rounded(run.part(coarse), proposal.prices, search.effort, strict)
        if scheme.choices and upper_level.baseline.is_small:
            proposal.prices = neighbourhood.from_starts(run.part(strict), [proposal.prices]).prices
        proposal.prices = min_revenue_tolls_on_grid(run.part(strict), proposal.prices)
    return proposal, tuned


def _within_the_models_bounds(run: Run, model: Model) -> Instance:
    """Return the problem with the model's bounds on prices, which may have been edited."""
    return run.problem.with_price_bounds(*bounds_of(decisions_of(model).values()))


def _duals(upper_level: AugmentedLagrangian, now: ConstraintState, slopes: Floats) -> Floats:
    """Return the tested `slopes`, and the Lagrangian's multiplier where there is none."""
    program = upper_level.program
    slack = np.minimum(now.values - program.lower, program.upper - now.values)
    estimates = np.where(slack <= CLOSE * upper_level.sizes, upper_level.shadow_slopes, 0)
    return np.where(np.isnan(slopes), estimates, slopes)


def _outcomes(program: Program, now: ConstraintState, slopes: Floats) -> list[ConstraintOutcome]:
    """List each constraint's value, bounds and shadow price."""
    rows = zip(program.names, now.values, program.lower, program.upper, slopes, strict=True)
    return [
        ConstraintOutcome.of(name, value, lower, upper, None if np.isnan(slope) else slope)
        for name, value, lower, upper, slope in rows
        if np.isfinite(value)
    ]


def _require_met(
    run: Run,
    proposal: Proposal,
    now: ConstraintState,
    outcomes: list[ConstraintOutcome],
    followed: bool,
) -> None:
    """Raise SolverError if the answer violates a constraint, naming the worst.

    `followed` says that the search followed one of several equilibria.
    """
    if now.violation <= FEASIBLE:
        return
    if now.violation == np.inf:
        nearest = "the objective or a constraint has no value"
    else:
        missed = np.argsort(-now.violations)[: np.count_nonzero(now.violations > FEASIBLE)].tolist()
        nearest = "; ".join(outcomes[n].missed() for n in missed[:3])
        if len(missed) > 3:
            nearest += f"; and {len(missed) - 3} more are missed"
    raise SolverError(
        "no tolls were found that meet the constraints. At the tolls that came nearest, "
        f"{nearest}. "
        + ("The search followed one equilibrium, and others may meet them. " if followed else "")
        + edits.why_none(proposal.timed_out or run.budget.spent)
    )


def _solved(
    model: Model, upper_level: AugmentedLagrangian, now: ConstraintState, slopes: Floats | None
) -> Model:
    """Load the answer and the duals into the model. Under uncertain demand, flows are means."""
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    model.del_component("dual")
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if slopes is not None:
        duals = (int(objective.sense) * slopes).tolist()
        model.dual.update(zip((row.source for row in restrictions_of(model)), duals, strict=True))
    model_values.write(decisions_of(model), now.prices)
    by_demand = zip(*((s.vehicles, s.trips, s.benefits) for s in now.states), strict=True)
    chances = upper_level.lower_level.probabilities
    model_values.write_traffic(
        model, *(chances @ rows for rows in by_demand if rows[0] is not None)
    )
    write_supplied(model, now.states, chances)
    for variable, value in zip(
        model_values.custom_variables(model), now.custom.tolist(), strict=True
    ):
        variable.set_value(value, skip_validation=True)
    return model
