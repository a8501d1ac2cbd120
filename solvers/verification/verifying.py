"""Verifies a method's prices: their true objective, their legality, any bound, and the status."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

from secondbest.data.arrays import Floats
from secondbest.data.errors import warn
from secondbest.data.problem.monotonicity import roads_are_pinned
from secondbest.solvers.heuristics import scanning
from secondbest.solvers.lower_level.assessment import Assessment
from secondbest.solvers.results.parts import (
    WORSE_THAN_NOTHING,
    Coarseness,
    ConstraintOutcome,
    MeanDemandPlan,
)
from secondbest.solvers.results.result import Command, Result, Status
from secondbest.solvers.run import ModelObjective, Proposal, closes
from secondbest.solvers.runtime.budget import OutOfTime
from secondbest.solvers.verification.describing import RunInfo, expected_efficiency, prices_by_name
from secondbest.solvers.verification.job import Job
from secondbest.solvers.verification.legality import require_legal

_OBJECTIVE_NOTES = {
    "time": "The objective is the model's own, evaluated at the verified flows. If the model "
    "maximises, its sign is reversed.",
    "welfare": "The objective is travel time at its value, in money, less any benefit of trips.",
    "revenue": "The objective is minus the revenue.",
}


@dataclass
class _Answer:
    """Prices with the equilibrium at them, and the traffic without new tolls to set against it."""

    prices: Floats
    assessment: Assessment
    untolled: Assessment
    untolled_objective: float | None
    constraints: list[ConstraintOutcome] = field(default_factory=list)
    missed: list[ConstraintOutcome] = field(default_factory=list)


def verified(
    job: Job, proposal: Proposal, command: Command, method: str, plan: Floats | None = None
) -> Result:
    """Solve the equilibrium at a method's prices, check them, and make the result.

    `plan` holds the prices that are best for mean demand, if demand is uncertain.
    """
    run, problem = job.run, job.run.problem
    limited = proposal.status == "limit" or proposal.timed_out or run.budget.spent
    untolled = job.verify_untolled()
    if proposal.model_objective is None:
        answer = _without_a_model(job, proposal, untolled)
    elif run.edited:
        answer = _of_an_edited_model(job, proposal.prices, proposal.model_objective, untolled)
    else:
        answer = _under_the_policy(job, proposal.prices, proposal.model_objective, untolled)
    require_legal(run, method, answer.prices, answer.missed)
    proposal.prices, assessment = answer.prices, answer.assessment
    if proposal.model_objective and not proposal.model_objective.usual:
        run.notes.append(_OBJECTIVE_NOTES[problem.policy.objective])
    _load_chosen_equilibrium(job, proposal, assessment)

    # A solver's bound is for the model, which need not be a relaxation of the problem.
    bounds = (
        [proposal.model_objective.bound]
        if proposal.model_objective
        else [run.lower_level.bound, proposal.bound]
    )
    bound = max((b.amount for b in bounds if b is not None and b.exact), default=None)
    if proposal.bound is not None and not proposal.bound.exact and not limited:
        run.notes.append(
            "These tolls are proven best for the sample or estimate that was searched."
        )
    closed = bound is not None and closes(assessment.objective, bound)
    status: Status = "limit" if limited or not assessment.finished else "local"
    if closed and assessment.proven and assessment.finished and proposal.status != "limit":
        status = "optimal"

    run_info = RunInfo(command, method, status, proposal=proposal, constraints=answer.constraints)
    if proposal.model_objective or proposal.by_user:
        run_info.warnings = _worse_than_nothing(assessment.objective, answer.untolled_objective)
    run_info.prices = list(zip(problem.scheme.prices, proposal.prices.tolist(), strict=True))
    if proposal.continuous is not None:
        least = min(proposal.continuous, assessment.objective)
        run_info.coarseness = Coarseness(
            continuous_objective=least, cost=assessment.objective - least
        )
    run_info.bound = None if bound is None else min(bound, assessment.objective)
    if run_info.bound is not None and proposal.possible_saving:
        run_info.proof_gap = (assessment.objective - run_info.bound) / proposal.possible_saving
    if plan is not None:
        with suppress(OutOfTime):
            run_info.plan = _verify_plan(job, plan, assessment)
    baselines = job.baseline_totals(assessment, answer.untolled)
    return job.result(
        assessment, replace(baselines, untolled_objective=answer.untolled_objective), run_info
    )


def _without_a_model(job: Job, proposal: Proposal, untolled: Assessment) -> _Answer:
    """Verify prices by the problem's objective. A user's method keeps its answer, good or bad."""
    problem, prices = job.run.problem, proposal.prices
    assessment = job.verify(problem.tolls_at(prices))
    if not (problem.scheme.coarse or proposal.by_user):
        prices, assessment = _off_a_tie(job, prices, assessment)
    # A search that was cut short, or misled by an estimate, must not do worse than nothing.
    may_drop = proposal.unconstrained and not proposal.by_user and not problem.scheme.least.any()
    if may_drop and prices.any() and assessment.objective > untolled.objective:
        job.run.notes.append(
            "The method's tolls did no better than charging nothing new, so none are returned."
        )
        prices, assessment = problem.scheme.least, job.verify(problem.fixed_tolls)
    return _Answer(prices, assessment, untolled, untolled.objective)


def _under_the_policy(
    job: Job, prices: Floats, by_model: ModelObjective, untolled: Assessment
) -> _Answer:
    """Verify prices by the problem's policy exactly as `evaluate` does."""
    from secondbest.solvers.verification.policy_check import PolicyCheck

    problem, check = job.run.problem, PolicyCheck(job, untolled)
    verdict = check.of(job.verify(problem.tolls_at(prices)))
    searched = verdict.complete and verdict.assessment.finished
    if not searched or problem.network.interactions is not None:
        # Where not all equilibria could be searched, the method's own is as good as any.
        at_methods = job.run.lower_level.summarise(by_model.states)
        at_methods.notes, at_methods.proven = verdict.assessment.notes, verdict.assessment.proven
        verdict = check.of(at_methods, by_model.states)
    slopes = {row.name: row.shadow_price for row in by_model.constraints}
    constraints = [
        row.model_copy(update={"shadow_price": slopes.get(row.name)}) for row in verdict.constraints
    ]
    before = check.untolled()
    return _Answer(
        prices, verdict.assessment, before, before.objective, constraints, verdict.missed
    )


def _of_an_edited_model(
    job: Job, prices: Floats, by_model: ModelObjective, untolled: Assessment
) -> _Answer:
    """Verify prices by a modeller's objective and constraints, at the model's equilibrium."""
    problem = job.run.problem
    assessment = job.run.lower_level.summarise(by_model.states)
    one_class_pinned = roads_are_pinned(problem.network) and not problem.classes
    assessment.unique = one_class_pinned or problem.logit is not None or None
    assessment = replace(assessment, objective=by_model.value, range=None)
    before = untolled.objective if by_model.usual else by_model.untolled
    return _Answer(prices, assessment, untolled, before, by_model.constraints, by_model.missed)


def _load_chosen_equilibrium(job: Job, proposal: Proposal, assessment: Assessment) -> None:
    """Load the reported equilibrium into the model, if it was chosen among many."""
    state = assessment.state
    if proposal.model and state.arc_flows is not None and not job.run.edited:
        from secondbest.solvers.backends.model_values import load_equilibrium

        load_equilibrium(
            proposal.model, proposal.prices, state, job.run.lower_level.engine.arc_flows
        )


def _worse_than_nothing(objective: float, untolled: float | None) -> list[str]:
    """Warn if the answer is worse than no new tolls, and return that warning."""
    if untolled is None or objective <= untolled + 1e-7 * abs(untolled):
        return []
    text = f"the objective, {objective:.9g}, is worse than the {untolled:.9g} {WORSE_THAN_NOTHING}"
    warn(text)
    return [text]


def _off_a_tie(job: Job, prices: Floats, assessment: Assessment) -> tuple[Floats, Assessment]:
    """Nudge prices at which routes tie, if that leaves only the best flows."""
    problem, scheme, spread = job.run.problem, job.run.problem.scheme, assessment.range
    if not job.run.lower_level.traits.varies or not spread or assessment.objective <= spread.best:
        return prices, assessment
    too_many = problem.user_classes.for_each_class(assessment.state.flow - spread.best_flow)
    surplus = problem.decisions.matrix.T @ too_many
    step = scanning.NUDGE * job.run.upper_level.typical_prices
    nudged = prices + step * surplus / (abs(surplus).max() or 1)
    nudged = nudged.clip(scheme.lower, scheme.upper)
    if problem.objection(nudged) is None and (nudged != prices).any():
        with suppress(OutOfTime):
            trial = job.verify(problem.tolls_at(nudged))
            noise = 3 * (spread.standard_error or 0) + 1e-4 * job.run.upper_level.objective_scale
            if trial.finished and trial.objective < assessment.objective - noise:
                return nudged, trial
    return prices, assessment


def _verify_plan(job: Job, plan: Floats, chosen: Assessment) -> MeanDemandPlan:
    """Verify the prices for mean demand under uncertain demand, and compare with the answer."""
    problem = job.run.problem
    planned = job.verify(problem.tolls_at(plan))
    return MeanDemandPlan(
        prices=prices_by_name(problem, plan),
        objective=planned.objective,
        efficiency=expected_efficiency(planned),
        total_time=planned.total_time,
        loss=planned.objective - chosen.objective,
    )
