"""How given tolls stand with the problem's policy."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from secondbest.data.problem import Problem
from secondbest.data.tolls import TollScheme
from secondbest.models.policy import build_policy
from secondbest.solvers.criteria.assessment import Assessment
from secondbest.solvers.engine.assignment import Equilibrium
from secondbest.solvers.gateway import loading
from secondbest.solvers.gateway.program import rows_of
from secondbest.solvers.results.parts import ConstraintOutcome
from secondbest.solvers.verification.job import Job


def constraints(job: Job, found: Assessment, untolled: Assessment) -> list[ConstraintOutcome]:
    """At the reported flows, or in expectation over the scenarios. A note names what is missed."""
    problem, criterion = job.run.problem, job.run.criterion.fork(job.final)

    def states(of: Assessment) -> list[Equilibrium]:
        return list(criterion.settled_states(of.state.tolls)) if of.scenarios else [of.state]

    given = TollScheme(fixed=dict(enumerate(found.state.tolls.tolist())))
    model = build_policy(replace(problem, scheme=given))
    if problem.policy.max_cost_rise is not None:
        costs = [
            problem.mean_cost(state.tolls, state.flow, state.trips) for state in states(untolled)
        ]
        model.untolled_mean_cost.set_value(float(criterion.weights @ costs))
    rows, values = list(rows_of(model)), []
    for state in states(found):
        loading.write(model.flow, state.flow)
        if loading.has(model, "trips"):
            loading.write(model.trips, state.trips)
        values.append([pyo.value(row.body) for row in rows])
    outcomes = [
        ConstraintOutcome.of(row.source.name, value, row.lower, row.upper, None)
        for row, value in zip(rows, criterion.weights @ np.array(values), strict=True)
    ]
    missed = [row for row in outcomes if row.slack < -1e-6 * abs(row.value)]
    job.run.notes += [f"These tolls miss the policy: {row.missed()}." for row in missed[:3]]
    return outcomes


def by_its_objective(problem: Problem, assessed: Assessment) -> Assessment:
    """The range over equilibria is one of travel time, so it is left out."""
    if (kind := problem.policy.objective) == "time":
        return assessed
    time = (
        assessed.total_time
        if assessed.scenarios and problem.measure != "time"
        else assessed.objective
    )
    value = -assessed.revenue if kind == "revenue" else problem.value_of_time * time
    return replace(assessed, objective=value, range=None)
