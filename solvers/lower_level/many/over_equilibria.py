"""The objective where equilibria may be many: its best, its mean or its worst over them."""

from dataclasses import replace

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.errors import InputError, SolverError
from secondbest.data.instance import Instance
from secondbest.data.schema.options import Options
from secondbest.solvers import effort
from secondbest.solvers.engine.assignment import DEFAULT_GAP
from secondbest.solvers.engine.states import Equilibrium
from secondbest.solvers.lower_level.assessment import MEAN_LEFT_OUT, OUT_OF_TIME, Assessment, Range
from secondbest.solvers.lower_level.baseline import USABLE_GAP, Baseline
from secondbest.solvers.lower_level.interface import Traits, Value
from secondbest.solvers.lower_level.many.equilibria import Equilibria
from secondbest.solvers.lower_level.many.face import find_face, free_links
from secondbest.solvers.lower_level.many.sampling import SEARCH_SAMPLE, mean_and_error
from secondbest.solvers.lower_level.wardrop import Wardrop
from secondbest.solvers.runtime.budget import OutOfTime
from secondbest.solvers.runtime.executor import Executor

# A sample whose values agree this closely, relatively, has no error but rounding.
_SAME = 1e-12
# A range as narrow as this, relatively, needs no sample.
_NARROW = 1e-10
# Each draw takes an LP. Past so many flows that can vary, a mean must be asked for.
_MOST_FLOWS_FOR_A_MEAN = 5000


class OverEquilibria(Wardrop):
    """One class of drivers on a network where links of constant time may tie."""

    def __init__(self, problem: Instance, baseline: Baseline, options: Options) -> None:
        super().__init__(problem, baseline, options)
        self._free = free_links(problem.network)
        self.risk, self._space = options.risk or "prone", options.sample_space or "links"
        # With equal weights and no interactions, equilibria differ in their objective only where
        # differently tolled routes tie exactly, which a search has no need to follow.
        uneven = np.unique(problem.link_weight[self._free]).size > 1
        interacting = problem.network.interactions is not None
        self._smooth = smooth = not (self._free.any() and (uneven or interacting))
        some_tolls = problem.tolls_at(problem.scheme.lower + 1)
        varies = self._can_vary(some_tolls) or self._can_vary(problem.fixed_tolls)
        searches_ties = varies and (baseline.is_small or not smooth)
        by_differences = searches_ties and problem.scheme.size <= effort.FEW_PRICES
        self.traits = Traits(
            smooth=smooth,
            varies=varies,
            searches_ties=searches_ties,
            by_differences=by_differences,
            sampled=self.risk == "neutral" and not smooth,
            work_factor=30 if not smooth else 4 if by_differences else 1,
        )

    def evaluate_demand(self, tolls: Floats, trips: Floats | None, draws: int | None) -> Value:
        state = self.converged(tolls, trips)
        flow, exact = state.flow, state.gap <= DEFAULT_GAP
        if self._can_vary(tolls) and (equilibria := self._equilibria(state)):
            if self.risk == "neutral":
                size = draws or self.options.sample_size or SEARCH_SAMPLE
                shifts = equilibria.sample(
                    size, [self.options.seed, 3], self._space, check_all=False
                )
                mean, error = mean_and_error(equilibria.objectives(shifts))
                return Value(mean, exact and error <= _SAME * abs(mean), error)
            flow = equilibria.extreme(1 if self.risk == "prone" else -1)
        return Value(self.problem.objective.of(tolls, flow, state.benefits), exact)

    def verify_demand(self, tolls: Floats, trips: Floats, draws: int) -> Assessment:
        state = self.converged(tolls, trips)
        if (
            self._can_vary(tolls)
            and (equilibria := self._equilibria(state))
            and not equilibria.unique
        ):
            return self._verify_many(state, equilibria, draws if self.risk == "neutral" else 0)
        return Assessment.at(self.problem, state)

    def verify(self, tolls: Floats, executor: Executor) -> Assessment:
        assessment = self.verify_one(tolls, executor)
        if not assessment.finished:
            return assessment
        try:
            if self._smooth:
                # The range then changes no answer, and is not worth any time past the limit.
                self.budget.with_grace(0).check()
            state = self.converged(tolls)
            equilibria = self._equilibria(state) if self._free.any() else None
            if equilibria is None or equilibria.unique:
                assessment.unique = True
                return assessment
            draws = self.options.evaluation_size
            asked = draws or self.risk == "neutral" or not self._smooth
            if asked or equilibria.size <= _MOST_FLOWS_FOR_A_MEAN:
                return self._verify_many(state, equilibria, draws)
            assessment = self._verify_many(state, equilibria, 0)
            if (spread := assessment.range) and spread.worst - spread.best > _NARROW * abs(
                spread.worst
            ):
                assessment.notes.append(MEAN_LEFT_OUT)
            elif spread:
                assessment.range = replace(spread, expected=spread.best, standard_error=0.0)
        except OutOfTime:
            assessment.finished = not self._can_vary(tolls)
            assessment.notes.append(OUT_OF_TIME)
        except InputError as error:
            if self._can_vary(tolls):
                raise
            assessment.notes.append(f"Other equilibria were not looked for: {error}.")
        return assessment

    def verify_untolled(self, executor: Executor) -> Assessment:
        tolls = self.problem.fixed_tolls
        if self._can_vary(tolls):
            return self.verify(tolls, executor)
        return super().verify_untolled(executor)

    def _verify_many(
        self, state: Equilibrium, equilibria: Equilibria, draws: int | None
    ) -> Assessment:
        """Find the best, worst and mean objective over the equilibria.

        With `draws` 0 the mean is left out, and with None the sampler chooses how many to draw.
        """
        problem, tolls = self.problem, state.tolls
        flows, error = dict.fromkeys(("prone", "neutral", "averse"), state.flow), 0.0
        values = dict.fromkeys(flows, problem.objective.of(tolls, state.flow, state.benefits))
        if self._can_vary(tolls):
            for risk, sense in (("prone", 1), ("averse", -1)):
                flows[risk] = equilibria.extreme(sense)
                values[risk] = problem.objective.of(tolls, flows[risk], state.benefits)
            values["neutral"], flows["neutral"] = values["prone"], flows["prone"]
        if draws != 0 and values["averse"] - values["prone"] > _NARROW * abs(values["averse"]):
            # A stream that no search has seen, so that the tolls are not fitted to this sample.
            shifts = equilibria.sample(draws, [self.options.seed, 4], self._space, check_all=True)
            values["neutral"], error = mean_and_error(equilibria.objectives(shifts))
            flows["neutral"] = equilibria.mean_flow(shifts)
        assessment = Assessment.at(
            problem, self.with_residual(tolls, flows[self.risk], state.trips)
        )
        if assessment.state.gap > USABLE_GAP:
            raise SolverError(
                f"a flow from the set of equilibria has the gap {assessment.state.gap:.1e}"
            )
        assessment.objective, assessment.proven = (
            values[self.risk],
            self.risk != "neutral" or not error,
        )
        sampled = (values["neutral"], error) if draws != 0 else ()
        ends = values["prone"], values["averse"], flows["prone"], flows["averse"]
        assessment.unique, assessment.range = False, Range(self.risk, *ends, *sampled)
        return assessment

    def _can_vary(self, tolls: Floats) -> bool:
        """Say whether the objective may differ between equilibria at these tolls.

        Every equilibrium has the same Σ flow · cost, so that takes a charge or a weight.
        """
        problem = self.problem
        counted = problem.count_tolls * tolls * problem.user_classes.toll_time
        uncounted = problem.charge(tolls) - (problem.counted_surcharge + counted)
        return not self._smooth or bool(uncounted[self._free].any())

    def _equilibria(self, state: Equilibrium) -> Equilibria | None:
        """Return the set of equilibria around `state`, or None if it is surely the only one."""
        if state.gap > USABLE_GAP:
            raise OutOfTime
        face = find_face(self.engine, state, self._free, self.budget)
        return Equilibria(self.problem, face, self.budget) if face else None
