"""Keeps the best of the prices that a relaxed model proposes, by the true equilibrium at them."""

from contextlib import suppress

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.models.blocks import Model
from secondbest.solvers.backends import model_values
from secondbest.solvers.backends.duals import Duals
from secondbest.solvers.backends.solver import Solver
from secondbest.solvers.engine.assignment import FINE_GAP
from secondbest.solvers.engine.states import Equilibrium
from secondbest.solvers.lower_level.interface import Value
from secondbest.solvers.model_loops.base_costs import supply_base_costs
from secondbest.solvers.model_loops.model_evaluator import Candidate, ModelEvaluator
from secondbest.solvers.run import Proposal, Run
from secondbest.solvers.runtime.budget import OutOfTime


class Candidates:
    """Keeps the best prices seen. A `ModelEvaluator` judges them if the run has its own model."""

    def __init__(self, run: Run, model: Model) -> None:
        supply_base_costs(model)
        self.run, self.upper_level = run, run.upper_level.fork(run.budget)
        self.best: Candidate | None = None
        self._model, self._duals = model, Duals(model)
        self._evaluator = (
            None if run.model is None else ModelEvaluator(run, model, self.upper_level)
        )
        if self._evaluator is None:
            lower = run.problem.scheme.lower
            self.best = Candidate(lower, np.inf, run.baseline.untolled)
            with suppress(OutOfTime):
                self.offer(lower)

    @property
    def satisfied(self) -> bool:
        """Whether any prices offered so far satisfy the model."""
        return self.best is not None and self.best.feasible

    @property
    def best_prices(self) -> Floats:
        """The best prices seen, among which no new tolls count too."""
        best = min(self._known, key=Candidate.rank, default=None)
        return best.prices if best else self.run.problem.scheme.lower

    @property
    def untolled_violation(self) -> str:
        """A sentence on the constraint that fails without new tolls, for a solver's error."""
        evaluator = self._evaluator
        if evaluator is None or evaluator.untolled is None or evaluator.untolled.feasible:
            return ""
        violation = evaluator.violation_clause(evaluator.untolled).removeprefix(": ")
        return (
            f". Without new tolls, {violation}; formulation 'policy' finds how near tolls can come"
        )

    def beat(self, value: float) -> bool:
        """Say whether any feasible prices seen are better than this value."""
        return any(each.feasible and each.value < value for each in self._known)

    def start_at(self, prices: Floats) -> None:
        """Put the equilibrium at these prices in the model, as the solver's starting point."""
        lower_level = self.upper_level.lower_level
        prices = model_values.allowed_prices(self._model, prices)
        state = lower_level.equilibrium(self.run.problem.tolls_at(prices), FINE_GAP)
        model_values.load_equilibrium(self._model, prices, state, lower_level.engine.arc_flows)
        if self._evaluator:
            self._evaluator.complete_custom_variables()

    def offer(self, prices: Floats, *, exactly: bool = False) -> tuple[float, Equilibrium]:
        """Evaluate and keep these prices, and return their value and their equilibrium.

        Prices on a tie close by are tried too, unless these are wanted `exactly`.
        """
        lower_level, evaluator = self.upper_level.lower_level, self._evaluator
        self._duals.keep()
        state = lower_level.equilibrium(self.run.problem.tolls_at(prices), FINE_GAP)
        if evaluator is None:
            candidate = Candidate(prices, self.upper_level.value(prices), state)
        else:
            candidate = evaluator.evaluate(prices, state)
            if not exactly and evaluator.may_stop_beside_a_tie:
                candidate = min([candidate, *evaluator.on_a_nearby_tie(prices)], key=Candidate.rank)
                state = lower_level.equilibrium(state.tolls, FINE_GAP)
        if self.best is None or candidate.rank() < self.best.rank():
            self.best = candidate
        return candidate.value, state

    def proposal(self, solver: Solver | None, bound: Value | None, limited: bool) -> Proposal:
        """Propose the best prices, with the model set to their equilibrium."""
        run, evaluator = self.run, self._evaluator
        if (
            evaluator
            and solver
            and not run.budget.spent
            and (evaluator.switched_off or not limited)
        ):
            evaluator.require_equilibrium_kept()
        self.upper_level.lower_level.budget = run.budget.with_grace(run.budget.grace + 2)
        if evaluator:
            best, limited = self._answer(evaluator, solver is not None, limited)
        else:
            (best,) = self._known
        proposal = Proposal(
            best.prices, "limit" if limited else "local", bound=bound, model=self._model
        )
        proposal.iterations = len(run.history)
        if solver:
            proposal.solver, proposal.solver_iterations = solver.name, solver.iterations
        unsettled = self._duals.restore(best.prices)
        if evaluator:
            evaluator.load(best)
            doubtful = self._model.dual if limited or best is evaluator.untolled else unsettled
            proposal.model_objective = evaluator.outcome(best, [row.name for row in doubtful])
        else:
            with suppress(OutOfTime):
                self.start_at(best.prices)
        return proposal

    @property
    def _known(self) -> list[Candidate]:
        """The best prices offered, and no new tolls as well if the model judges them.

        The two are kept apart, since the first says whether the solver's steps satisfy the model.
        """
        untolled = self._evaluator.untolled if self._evaluator else None
        return [each for each in (self.best, untolled) if each]

    def _answer(
        self, evaluator: ModelEvaluator, by_solver: bool, limited: bool
    ) -> tuple[Candidate, bool]:
        """Choose the answer by the run's own model, and say whether the search fell short."""
        # A user's method answers with prices of its own choice, and those are what is verified.
        if by_solver and evaluator.untolled and evaluator.untolled.feasible:
            if not self.satisfied:
                self.run.notes.append(
                    "The search found no new tolls that satisfy the model, so none are "
                    f"returned{evaluator.violation_clause(self.best)}."
                )
                limited = True
            self.best = min(self._known, key=Candidate.rank)
        if (best := self.best) is None or not best.feasible:
            raise evaluator.infeasibility_error(best)
        return (evaluator.with_least_revenue(best) if by_solver else best), limited
