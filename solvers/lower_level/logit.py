"""Logit drivers, whose flows are unique and change smoothly with the tolls."""

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.errors import counted
from secondbest.solvers.engine.assignment import DEFAULT_GAP
from secondbest.solvers.lower_level.assessment import Assessment
from secondbest.solvers.lower_level.interface import Traits
from secondbest.solvers.lower_level.wardrop import UniqueEquilibrium
from secondbest.solvers.runtime.executor import Executor


class LogitChoice(UniqueEquilibrium):
    """The objective at the fixed point of a `LogitEngine`."""

    traits = Traits(rational=False)

    def verify_one(self, tolls: Floats, executor: Executor) -> Assessment:
        state = self.engine.solve(tolls, gap=DEFAULT_GAP / 1000, budget=self.budget)
        assessment = Assessment.at(self.problem, state)
        assessment.finished = state.gap <= DEFAULT_GAP
        return assessment

    def warnings_at(self, tolls: Floats) -> list[str]:
        """Warn of the trips that the network lets avoid a toll, and their routes do not.

        Without any new toll, this is about the links that could have had one.
        """
        problem = self.problem
        tolled = (tolls > problem.fixed_tolls).astype(float)
        if not tolled.any():
            tolled = (problem.decisions.matrix @ np.ones(problem.scheme.size) > 0).astype(float)
        captive = self.engine.least_on_routes(tolled) > self.engine.least_costs(tolled)
        if not captive.any():
            return []
        largest = problem.describe_pair(int(np.argmax(problem.demand.trips * captive)))
        return [
            f"the efficient routes leave {counted(int(captive.sum()), 'OD pair')}, such as "
            f"{largest}, no way round a toll that the network has, so those trips pay it however "
            'high it is; routes = "all" includes those detours, if its sum over routes converges'
        ]
