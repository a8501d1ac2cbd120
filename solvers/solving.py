"""One solve from start to end: baselines, a driver, and the verification of its answer."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from secondbest.data import limits
from secondbest.data.arrays import Floats
from secondbest.data.errors import SolverError
from secondbest.data.monotonicity import pinned_links
from secondbest.data.options import Goal, Options
from secondbest.data.plausibility import warnings_at
from secondbest.data.problem import Problem
from secondbest.models.blocks import Model
from secondbest.solvers import describing, gateway, methods, scanning
from secondbest.solvers.baseline import Baseline, load_kernels
from secondbest.solvers.bounded.criterion import WithinBand
from secondbest.solvers.budget import Budget, OutOfTime, interruptible
from secondbest.solvers.criterion import Assessment, Criterion
from secondbest.solvers.executor import Executor, executor
from secondbest.solvers.mpec import first_best
from secondbest.solvers.multiple.criterion import OverEquilibria, OverNearEquilibria
from secondbest.solvers.result import Result
from secondbest.solvers.run import Found, Run, closes
from secondbest.solvers.uncertain import saa
from secondbest.solvers.uncertain.criterion import OverScenarios

# Verification may overrun the limit by this much, since an unverified answer is worth nothing.
_GRACE_SECONDS = 5


@dataclass
class _Job:
    """A run, whose budget ends early enough to leave time for verifying within `final`."""

    run: Run
    final: Budget
    started: float

    def assess(self, tolls: Floats) -> Assessment:
        return self.run.criterion.fork(self.final).assess(tolls, self.run.executor)

    def assess_untolled(self) -> Assessment:
        return self.run.criterion.fork(self.final).assess_untolled(self.run.executor)

    def result(self, found: Assessment, untolled: Assessment, **fields: Any) -> Result:
        run, problem = self.run, self.run.problem
        found.flows["untolled"] = untolled.state.flow
        if run.executor.resumed:
            run.notes.append(f"{run.executor.resumed} tasks were resumed from saved progress.")
        best, worst = (found.fields.get(case, 0.0) for case in ("best", "worst"))
        if worst - best > 1e-7 * abs(worst) and not run.options.risk:
            run.notes.append("Equilibria are many, and the objective is the best case; see --risk.")
        before = run.baseline.untolled
        warnings = warnings_at(problem, before.flow, before.trips, settled=True)
        if fields["status"] != "limit":
            run.executor.forget()
        return Result.model_validate(
            describing.state_fields(problem, found)
            | describing.comparison_fields(problem, found, untolled, run.baseline)
            | describing.option_fields(run.options)
            | {"risk": run.options.risk, "history": run.history, "warnings": warnings}
            | found.fields
            | fields
            | {"notes": list(dict.fromkeys([*problem.notes, *run.notes, *found.notes]))}
            | {"seconds": time.perf_counter() - self.started}
        )


def solve(problem: Problem, options: Options, edited: Model | None = None) -> Result:
    """`edited` is a built model that stands in for the method's own."""
    with _job(problem, options) as job:
        run = job.run
        name = methods.choose(run.criterion, options)
        if options.method == "auto":
            run.notes.append(f"Method 'auto' chose '{name}'.")
        if options.solver:
            gateway.require(options.solver)
        if name == "saa":
            run.criterion = saa.for_verification(run, job.final)
        plan = _plan_for_mean_demand(run) if problem.uncertainty and not edited else None
        driver = methods.METHODS[name].driver
        found = driver(run, edited) if edited else driver(run)
        return _verified(job, found, plan, command="solve", method=name)


def evaluate(problem: Problem, tolls: Floats, options: Options) -> Result:
    with _job(problem, options) as job:
        found = job.assess(tolls)
        same = np.array_equal(tolls, problem.fixed_tolls)
        untolled = found if same else job.assess_untolled()
        _fill_range(found)
        status = "limit" if not found.finished else "optimal" if found.proven else "local"
        return job.result(found, untolled, command="evaluate", method="evaluate", status=status)


def solve_first_best(problem: Problem, goal: Goal, options: Options) -> Result:
    plain = first_best.tolled_everywhere(problem)
    if goal != "marginal":
        flows = problem.origin_flow_count
        way_out = "--goal marginal scales further"
        limits.require_within(flows, limits.MODEL_FLOWS["first-best"], "origin flows", way_out)
    with _job(plain, options) as job:
        if (
            problem.band is not None
            or problem.uncertainty
            or problem.scheme.fixed
            or not problem.plain_objective
        ):
            job.run.notes.append(
                "First-best tolls replace all others, and minimise the plain travel time of "
                "rational drivers at mean demand."
            )
        found = first_best.solve(job.run, goal)
        return _verified(job, found, None, command="first-best", method=goal)


def criterion_for(
    problem: Problem, baseline: Baseline, options: Options, pool: Executor, budget: Budget
) -> Criterion:
    if problem.uncertainty is not None:
        # The sizes of samples are then those of scenarios.
        certain = options.model_copy(update={"sample_size": None, "evaluation_size": None})
        each = criterion_for(problem.at_mean_demand, baseline, certain, pool, budget)
        return OverScenarios(problem, each, options).standard(options.sample_size, pool, budget)
    if problem.band is not None and problem.band.any():
        return WithinBand(problem, baseline, options)
    if options.regularise:
        return OverNearEquilibria(problem, baseline, options)
    unique = pinned_links(problem.network).all()
    return (Criterion if unique else OverEquilibria)(problem, baseline, options)


@contextmanager
def _job(problem: Problem, options: Options) -> Iterator[_Job]:
    methods.check_attitude(problem, options)
    load_kernels()
    started = time.perf_counter()
    with (
        interruptible(options.time_limit) as budget,
        executor(options.jobs, options.scheduler, _progress_folder(problem, options)) as pool,
    ):
        try:
            patient = budget.with_grace(_GRACE_SECONDS)
            baseline = Baseline.of(problem, patient, options.jobs)
            prepared = time.perf_counter()
            criterion = criterion_for(problem, baseline, options, pool, patient)
            check = 1.5 * (baseline.seconds + time.perf_counter() - prepared)
            search = budget.less(min(check, (options.time_limit or 0) / 3))
            run = Run(problem, options, search, pool, baseline, criterion)
            yield _Job(run, budget.with_grace(_GRACE_SECONDS + check), started)
        except OutOfTime:
            raise SolverError(
                "time ran out before any tolls could be verified; raise --time-limit, "
                "or lower --sample-size"
            ) from None


def _verified(job: _Job, found: Found, plan: Floats | None, **fields: Any) -> Result:
    run, problem = job.run, job.run.problem
    limited = found.status == "limit" or run.budget.spent
    prices, untolled = found.prices, job.assess_untolled()
    if found.edited is not None:
        objective, state = found.edited
        assessed = replace(Assessment.at(problem, state), objective=objective)
        run.notes.append("The objective is the model's own, as a minimum, at the verified flows.")
        fields |= {"untolled_objective": None}
    else:
        assessed = job.assess(problem.tolls_at(prices))
        if not problem.scheme.choices:
            prices, assessed = _off_a_tie(job, prices, assessed)
        # A search that was cut short, or misled by an estimate, must not do worse than nothing.
        if (
            assessed.objective > untolled.objective
            and found.unconstrained
            and not problem.scheme.least.any()
        ):
            prices, assessed = problem.scheme.least, job.assess(problem.fixed_tolls)
    bounds = [] if found.edited else [run.criterion.bound, found.bound]
    bound = max((b.amount for b in bounds if b is not None and b.exact), default=None)
    if found.bound is not None and not found.bound.exact and not limited:
        run.notes.append(
            "These tolls are proven best for the sample or estimate that was searched."
        )
    closed = bound is not None and closes(assessed.objective, bound)
    if closed and assessed.proven and assessed.finished and found.status != "limit":
        status = "optimal"
    else:
        status = "limit" if limited or not assessed.finished else "local"
    if plan is not None:
        with suppress(OutOfTime):
            fields["mean_demand_plan"] = _judge_plan(job, plan, assessed)
    if run.options.risk or problem.band is not None:
        _fill_range(assessed)
    return job.result(
        assessed,
        untolled,
        status=status,
        solver=found.solver,
        iterations=found.iterations,
        bound=None if bound is None else min(bound, assessed.objective),
        prices=describing.named_prices(problem, prices),
        **found.fields,
        **fields,
    )


def _off_a_tie(job: _Job, prices: Floats, assessed: Assessment) -> tuple[Floats, Assessment]:
    """Where routes tie at these very prices, a slight change can leave only the best flows."""
    problem, scheme = job.run.problem, job.run.problem.scheme
    if not job.run.criterion.varies or assessed.objective <= assessed.fields.get("best", np.inf):
        return prices, assessed
    surplus = problem.price_matrix.T @ (assessed.state.flow - assessed.flows["best"])
    step = scanning.NUDGE * job.run.baseline.untolled.trip_time * problem.value_of_time
    nudged = prices + step * surplus / (abs(surplus).max() or 1) / problem.price_factors
    nudged = nudged.clip(scheme.lower, scheme.upper)
    if np.count_nonzero(nudged) <= (scheme.max_tolled or scheme.size) and (nudged != prices).any():
        with suppress(OutOfTime):
            trial = job.assess(problem.tolls_at(nudged))
            noise = 3 * assessed.fields.get("standard_error", 0) + 1e-4 * job.run.criterion.stake
            if trial.finished and trial.objective < assessed.objective - noise:
                return nudged, trial
    return prices, assessed


def _fill_range(found: Assessment) -> None:
    """With one equilibrium, the best, the expected and the worst are all the same."""
    if found.fields.get("unique") and found.finished:
        found.fields |= dict.fromkeys(("best", "expected", "worst"), found.objective)


def _plan_for_mean_demand(run: Run) -> Floats:
    """What a planner who ignores uncertainty would charge. It also serves the search as a start."""
    problem = run.problem.at_mean_demand
    options = Options(seed=run.options.seed, risk=run.options.risk)
    criterion = criterion_for(problem, run.baseline, options, run.executor, run.budget)
    budget = run.budget.within(run.budget.seconds / 4) if run.budget.seconds else run.budget
    certain = Run(problem, options, budget, run.executor, run.baseline, criterion)
    prices = methods.METHODS[methods.choose(criterion, options)].driver(certain).prices
    run.hints.append(prices)
    return prices


def _judge_plan(job: _Job, plan: Floats, chosen: Assessment) -> dict[str, Any]:
    problem = job.run.problem
    judged = job.assess(problem.tolls_at(plan))
    return {
        "prices": describing.named_prices(problem, plan),
        "objective": judged.objective,
        "efficiency": judged.fields["efficiency"],
        "total_time": judged.total_time,
        "loss": judged.objective - chosen.objective,
    }


def _progress_folder(problem: Problem, options: Options) -> Path | None:
    """Saved progress belongs to one problem, one version, and the options that shape the answer."""
    if options.out is None:
        return None
    shaping = options.model_dump_json(exclude={"jobs", "scheduler", "time_limit", "out"})
    identity = f"{problem.fingerprint} {shaping} {metadata.version('secondbest')}"
    return Path(options.out) / "progress" / hashlib.sha256(identity.encode()).hexdigest()[:16]
