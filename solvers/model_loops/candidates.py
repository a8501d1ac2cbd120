"""Evaluates the prices that a relaxed model proposes, by the true equilibrium at them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.errors import InputError, SolverError
from secondbest.data.problem.monotonicity import pinned_links
from secondbest.data.problem.policy import Policy
from secondbest.models.blocks import Model
from secondbest.models.capacity import decisions_of
from secondbest.models.policy import build_policy
from secondbest.models.scaling import scale_remaining
from secondbest.solvers.backends import model_values
from secondbest.solvers.backends.duals import Duals
from secondbest.solvers.backends.program import Program, bounds_of
from secondbest.solvers.backends.solver import Solver
from secondbest.solvers.engine.assignment import FINE_GAP
from secondbest.solvers.engine.states import Equilibrium
from secondbest.solvers.lower_level.interface import LowerLevel, Value
from secondbest.solvers.lower_level.many.face import free_links
from secondbest.solvers.lower_level.ties.polytope import TooLarge
from secondbest.solvers.lower_level.ties.tie_breaker import TieBreaker
from secondbest.solvers.model_loops import edits
from secondbest.solvers.model_loops.base_costs import supply_base_costs
from secondbest.solvers.model_loops.requirements import Requirements, Violation
from secondbest.solvers.postprocess.min_revenue import min_revenue_tolls
from secondbest.solvers.run import FEASIBLE, ModelObjective, Proposal, Run
from secondbest.solvers.runtime.budget import OutOfTime

# Where equilibria are many, the model's own flows count as one within this relative gap.
_MODEL_FLOW_GAP = 1e-8
_NONE = Violation()
_NO_EQUILIBRIUM = 1e-4


@dataclass(frozen=True)
class _Candidate:
    """Evaluated prices. `values` are those of all variables in a modeller's model."""

    prices: Floats
    value: float
    state: Equilibrium
    violation: Violation = _NONE
    values: list[float | None] | None = None

    def rank(self) -> tuple[float, float]:
        """Return the key by which candidates compare: first their violation, then their value."""
        return max(self.violation.size, FEASIBLE), self.value


class Candidates:
    """Keeps the best prices seen. A user's model has its own objective and constraints."""

    def __init__(self, run: Run, model: Model) -> None:
        supply_base_costs(model)
        self.run, self.edited = run, run.model is not None
        self.upper_level = run.upper_level.fork(run.budget)
        self.best: _Candidate | None = None
        self._model, self._duals = model, Duals(model)
        # Kept apart from the best, which says whether the solver's own steps satisfy the model.
        self._untolled: _Candidate | None = None
        if self.edited:
            # Verified values go into a copy, since the solver restarts from the model's own.
            edits.require_same_traffic(model)
            scale_remaining(model)
            self._required = Requirements(model)
            self._switched_off = edits.switched_off(model)
            self._multiple = edits.objective_multiple(model)
            self._ties = _tie_breaker(self.upper_level.lower_level)
            self._untolled = self._evaluate_untolled()
        else:
            lower = run.problem.scheme.lower
            self.best = _Candidate(lower, np.inf, run.baseline.untolled)
            with suppress(OutOfTime):
                self.offer(lower)

    @property
    def satisfied(self) -> bool:
        """Whether any prices seen so far satisfy the model."""
        return self.best is not None and self.best.violation.size <= FEASIBLE

    @property
    def best_prices(self) -> Floats:
        """The best prices seen, among which no new tolls count too."""
        known = filter(None, (self.best, self._untolled))
        best = min(known, key=_Candidate.rank, default=None)
        return best.prices if best else self.run.problem.scheme.lower

    def beat(self, value: float) -> bool:
        """Say whether any feasible prices seen are better than this value."""
        known = filter(None, (self.best, self._untolled))
        return any(each.violation.size <= FEASIBLE and each.value < value for each in known)

    def start_at(self, prices: Floats) -> None:
        """Put the equilibrium at these prices in the model, as the solver's starting point."""
        prices = model_values.allowed_prices(self._model, prices)
        state = self.upper_level.lower_level.equilibrium(
            self.run.problem.tolls_at(prices), FINE_GAP
        )
        self._load_into(self._model, prices, state)
        if self.edited and self._required.has_custom_variables:
            self._required.take_solution()
            self._required.complete(self.upper_level.lower_level.budget)
            self._required.give(self._required.values())

    def offer(self, prices: Floats, *, exactly: bool = False) -> tuple[float, Equilibrium]:
        """Evaluate and keep these prices, and return their value and their equilibrium.

        Prices on a tie close by are tried too, unless these are wanted `exactly`.
        """
        upper_level = self.upper_level
        self._duals.keep()
        state = upper_level.lower_level.equilibrium(self.run.problem.tolls_at(prices), FINE_GAP)
        candidate = self._evaluate_edited(prices, state) if self.edited else None
        if candidate and self._ties and not exactly and free_links(self.run.problem.network).any():
            candidate = min([candidate, *self._on_a_nearby_tie(prices)], key=_Candidate.rank)
            state = upper_level.lower_level.equilibrium(state.tolls, FINE_GAP)
        candidate = candidate or _Candidate(prices, upper_level.value(prices), state)
        if self.best is None or candidate.rank() < self.best.rank():
            self.best = candidate
        return candidate.value, state

    def proposal(self, solver: Solver | None, bound: Value | None, limited: bool) -> Proposal:
        """Propose the best prices, with the model set to their equilibrium."""
        run = self.run
        if self.edited and solver and not run.budget.spent and (self._switched_off or not limited):
            self._require_equilibrium_kept()
        self.upper_level.lower_level.budget = run.budget.with_grace(run.budget.grace + 2)
        untolled = self._untolled
        # A user's method answers with prices of its own choice, and those are what is verified.
        if solver and untolled and untolled.violation.size <= FEASIBLE:
            if not self.satisfied:
                run.notes.append(
                    "The search found no new tolls that satisfy the model, so none are "
                    f"returned{self._best_violation}."
                )
                limited = True
            self.best = min(filter(None, (self.best, untolled)), key=_Candidate.rank)
        if (best := self.best) is None or not self.satisfied:
            if self._own_conditions_fail:
                raise SolverError(
                    "the model's own equilibrium conditions do not hold at the verified flows"
                    f"{self._best_violation}. {edits.checked_against(run.problem)}"
                )
            raise SolverError(
                f"no tolls were found whose equilibrium satisfies the model{self._best_violation}. "
                + edits.why_none(run.budget.spent)
            )
        if self.edited and solver:
            best = self._with_least_revenue(best)
        proposal = Proposal(
            best.prices, "limit" if limited else "local", bound=bound, model=self._model
        )
        proposal.iterations = len(run.history)
        if solver:
            proposal.solver, proposal.solver_iterations = solver.name, solver.iterations
        unsettled = self._duals.restore(best.prices)
        self._load(best)
        if self.edited:
            before = untolled.value if untolled and np.isfinite(untolled.value) else None
            least, multiple = self.upper_level.bound, self._multiple
            least = Value(multiple * least.amount, least.exact) if least and multiple else None
            usual = multiple == 1 and run.problem.policy.objective == "time"
            rows = edits.constraint_outcomes(self._model)
            doubtful = [
                row.name for row in (self._model.dual if limited or best is untolled else unsettled)
            ]
            rows = edits.with_sure_shadow_prices(self._model, rows, doubtful)
            proposal.model_objective = ModelObjective(
                best.value, [best.state], usual, before, least, rows
            )
        return proposal

    @property
    def untolled_violation(self) -> str:
        """A sentence on the constraint that fails without new tolls, for a solver's error."""
        if self._untolled is None or self._untolled.violation.size <= FEASIBLE:
            return ""
        violation = self._described(self._untolled).removeprefix(": ")
        return (
            f". Without new tolls, {violation}; formulation 'policy' finds how near tolls can come"
        )

    @property
    def _own_conditions_fail(self) -> bool:
        """Whether the model states its own equilibrium, and verified flows violate the model.

        A limit of the problem's policy is no part of that statement.
        """
        name = self.best.violation.name.partition("[")[0] if self.best else None
        of_policy = name in ("the objective", *(item.name for item in fields(Policy)))
        own = not (self._model.implicit or edits.has_packaged_equilibrium(self._model))
        return own and bool(name) and not of_policy

    @property
    def _best_violation(self) -> str:
        """A clause on what the best prices violate."""
        return self._described(self.best)

    def _described(self, candidate: _Candidate | None) -> str:
        """Write a clause on a candidate's worst violation, or nothing if it has none."""
        size, name = candidate.violation if candidate else _NONE
        if size == np.inf:
            return f": '{name}' has no value at an equilibrium with the relaxation at zero"
        if candidate and candidate.values:
            self._required.give(candidate.values)
            for row in edits.constraint_outcomes(self._model):
                if row.name == name:
                    return f": {row.missed()}"
        return f": '{name}' is off by {size:.2g}, relatively" if name else ""

    def _load_into(self, model: Model, prices: Floats, state: Equilibrium) -> None:
        """Set a model's variables to an equilibrium that the engine has just solved."""
        engine = self.upper_level.lower_level.engine
        model_values.load_equilibrium(model, prices, state, engine.arc_flows)

    def _on_a_nearby_tie(self, prices: Floats) -> Iterator[_Candidate]:
        """Evaluate prices just around these, since a relaxed model may stop beside a tie."""
        lower, upper = bounds_of(decisions_of(self._model).values())
        rounded = np.array([float(f"{price:.5g}") for price in prices])
        for near in (rounded, prices * (1 - 1e-5), prices * (1 + 1e-5)):
            near = near.clip(lower, upper)
            state = self.upper_level.lower_level.converged(self.run.problem.tolls_at(near))
            yield self._evaluate_edited(near, state, as_solved=False)

    def _evaluate_untolled(self) -> _Candidate | None:
        """Evaluate no new tolls by the edited model, or return None if time runs out."""
        problem, required = self.run.problem, self._required
        prices = np.zeros(problem.scheme.size)
        with suppress(OutOfTime):
            state = self.upper_level.lower_level.equilibrium(problem.fixed_tolls, FINE_GAP)
            state = self._chosen(prices) or state
            self._load_into(required.copy, prices, state)
            if required.has_custom_variables:
                required.complete(self.upper_level.lower_level.budget)
            return self._as_loaded(prices, state)
        return None

    def _load(self, best: _Candidate) -> None:
        """Set the model's variables to a candidate's."""
        if best.values is not None:
            self._required.give(best.values)
            return
        with suppress(OutOfTime):
            self.start_at(best.prices)

    def _require_equilibrium_kept(self) -> None:
        """Check that the model's own flows are an equilibrium.

        A modeller may restate the equilibrium conditions. Without them, the search was on another
        problem.
        """
        model, off = self._model, ", ".join(f"'{name}'" for name in self._switched_off)
        tolls = self.run.problem.tolls_at(model_values.prices_in(model))
        state = self.upper_level.lower_level.with_residual(tolls, *model_values.point_in(model))
        gap = state.gap
        if state.demand is not None:
            unwanted = abs(state.trips - state.demand.trips(state.cost))
            gap += float(state.cost @ unwanted) / (float(state.cost @ state.trips) or 1)
        finding = f"the model's flows are not an equilibrium (their relative gap is {gap:.1e})"
        if gap > _NO_EQUILIBRIUM and off:
            raise InputError(
                f"with {off} deactivated, {finding}; state it another way. "
                + edits.checked_against(self.run.problem)
            )
        if gap > _NO_EQUILIBRIUM:
            self.run.notes.append(
                f"The tolls are verified, but at the solver's last step {finding}. "
                f"{edits.checked_against(self.run.problem)}."
            )
        elif off:
            self.run.notes.append(f"With {off} deactivated, the model still led to an equilibrium.")

    def _with_least_revenue(self, best: _Candidate) -> _Candidate:
        """Find the prices of least revenue that are as good by the edited model."""
        evaluated, allowed = {best.prices.tobytes(): best}, max(best.violation.size, 1e-9)

        def value_of(prices: Floats) -> float:
            if prices.tobytes() not in evaluated:
                state = self.upper_level.lower_level.converged(self.run.problem.tolls_at(prices))
                evaluated[prices.tobytes()] = self._evaluate_edited(prices, state, as_solved=False)
            candidate = evaluated[prices.tobytes()]
            return candidate.value if candidate.violation.size <= allowed else np.inf

        run = self.run.part(self.upper_level.fork(self.run.budget))
        bounds = bounds_of(decisions_of(self._model).values())
        return evaluated.get(min_revenue_tolls(run, best.prices, value_of, bounds).tobytes(), best)

    def _evaluate_edited(
        self, prices: Floats, state: Equilibrium, as_solved: bool = True
    ) -> _Candidate:
        """Evaluate prices by the edited model, at the best of the equilibria that are at hand.

        `as_solved` says that the model holds a solver's own flows for these prices.
        """
        copy = self._required.copy
        self._required.take_solution()
        options, chosen = [], self._chosen(prices)
        # The policy's own choice is exact, and only a modeller's edits can call for another.
        if as_solved and (self.run.edited or not chosen) and not self._one_equilibrium:
            of_solver = self.upper_level.lower_level.with_residual(
                state.tolls, *model_values.point_in(copy)
            )
            if of_solver.gap <= _MODEL_FLOW_GAP and self._carries(of_solver, state):
                options.append(self._as_loaded(prices, of_solver))
        for each in [state] if not chosen else [state, chosen] if self.run.edited else [chosen]:
            self._load_into(copy, prices, each)
            options.append(self._as_loaded(prices, each))
            if self._required.has_custom_variables:
                self._required.complete(self.upper_level.lower_level.budget)
                options.append(self._as_loaded(prices, each))
        return min(options, key=_Candidate.rank)

    @property
    def _one_equilibrium(self) -> bool:
        """Whether the equilibrium is surely unique."""
        problem = self.run.problem
        return problem.user_classes.size == 1 and bool(pinned_links(problem.network).all())

    def _chosen(self, prices: Floats) -> Equilibrium | None:
        """Return the equilibrium that the problem's objective and policy pick, if ties matter."""
        if self._ties is None:
            return None
        tolls, functions = self.run.problem.tolls_at(prices), self._ties.functions(prices)
        with suppress(TooLarge):
            return self._ties.choose(self.upper_level.lower_level, tolls, functions).states[0]
        return None

    def _carries(self, of_solver: Equilibrium, state: Equilibrium) -> bool:
        """Say whether the solver's flows serve the trips, which a small gap alone does not show."""
        network, user_classes = self.run.problem.network, self.run.problem.user_classes
        nodes, errors = len(network.nodes), [of_solver.trips - state.trips]
        for surplus in user_classes.rows(of_solver.vehicles - state.vehicles):
            leaving, entering = (
                np.bincount(end, surplus, nodes) for end in (network.tail, network.head)
            )
            errors.append((leaving - entering).astype(float))
        if user_classes.mixed:
            errors.append((of_solver.flow - state.flow) * pinned_links(network))
        return bool(abs(np.concatenate(errors)).max() <= 1e-7 * state.trips.sum())

    def _as_loaded(self, prices: Floats, state: Equilibrium) -> _Candidate:
        """Make a candidate from the values that the model's copy now holds."""
        required = self._required
        value, violation = required.objective(), required.worst()
        if value == np.inf:
            violation = Violation(np.inf, "the objective")
        return _Candidate(prices, value, state, violation, required.values())


def _tie_breaker(lower_level: LowerLevel) -> TieBreaker | None:
    """Return a tie breaker for the problem's objective and policy, if ties matter to them."""
    problem = lower_level.problem
    if problem.user_classes.size == 1 and not free_links(problem.network).any():
        return None
    ties = TieBreaker(
        lower_level, Program(build_policy(problem)), (lower_level.probabilities, np.zeros(1))
    )
    return ties if ties.matters else None
