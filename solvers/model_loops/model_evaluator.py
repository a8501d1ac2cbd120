"""Evaluates prices by a model's own objective and constraints, at the true equilibrium."""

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
from secondbest.solvers.backends.program import Program, bounds_of
from secondbest.solvers.engine.assignment import FINE_GAP
from secondbest.solvers.engine.states import Equilibrium
from secondbest.solvers.lower_level.interface import LowerLevel, Value
from secondbest.solvers.lower_level.many.face import free_links
from secondbest.solvers.lower_level.ties.polytope import TooLarge
from secondbest.solvers.lower_level.ties.tie_breaker import TieBreaker
from secondbest.solvers.model_loops import edits
from secondbest.solvers.model_loops.requirements import Requirements, Violation
from secondbest.solvers.postprocess.min_revenue import min_revenue_tolls
from secondbest.solvers.run import FEASIBLE, ModelObjective, Run
from secondbest.solvers.runtime.budget import OutOfTime
from secondbest.solvers.upper_level.interface import UpperLevel

# Where equilibria are many, the model's own flows count as one within this relative gap.
_MODEL_FLOW_GAP = 1e-8
# Above this relative gap, the model's own flows are surely no equilibrium.
_NO_EQUILIBRIUM = 1e-4
_NO_VIOLATION = Violation()


@dataclass(frozen=True)
class Candidate:
    """Evaluated prices. `values` are those of all the model's variables, if it judged them."""

    prices: Floats
    value: float
    state: Equilibrium
    violation: Violation = _NO_VIOLATION
    values: list[float | None] | None = None

    @property
    def feasible(self) -> bool:
        """Whether the equilibrium at these prices satisfies the model."""
        return self.violation.size <= FEASIBLE

    def rank(self) -> tuple[float, float]:
        """Return the key by which candidates compare: first their violation, then their value."""
        return max(self.violation.size, FEASIBLE), self.value


class ModelEvaluator:
    """Evaluates prices by a model that is the user's, or that was built to hold a policy.

    Verified values go into a copy of the model, since the solver restarts from the model's own.
    """

    def __init__(self, run: Run, model: Model, upper_level: UpperLevel) -> None:
        edits.require_same_traffic(model)
        scale_remaining(model)
        self._run, self._model = run, model
        self._upper_level, self._lower_level = upper_level, upper_level.lower_level
        self._required = Requirements(model)
        self.switched_off = edits.switched_off(model)
        self._multiple = edits.objective_multiple(model)
        self._ties = _tie_breaker(self._lower_level)
        self.untolled = self._evaluate_untolled()

    def evaluate(self, prices: Floats, state: Equilibrium, as_solved: bool = True) -> Candidate:
        """Evaluate prices at the best of the equilibria that are at hand.

        `as_solved` says that the model holds a solver's own flows for these prices.
        """
        required, edited = self._required, self._run.edited
        required.take_solution()
        options, chosen = [], self._chosen_equilibrium(prices)
        # The policy's own choice is exact, and only a modeller's edits can call for another.
        if as_solved and (edited or not chosen) and not self._equilibrium_is_unique:
            of_solver = self._lower_level.with_residual(
                state.tolls, *model_values.point_in(required.copy)
            )
            if of_solver.gap <= _MODEL_FLOW_GAP and self._serves_the_trips(of_solver, state):
                options.append(self._as_loaded(prices, of_solver))
        states = [state]
        if chosen:
            states = [state, chosen] if edited else [chosen]
        for each in states:
            self._load_into_copy(prices, each)
            options.append(self._as_loaded(prices, each))
            if required.has_custom_variables:
                required.complete(self._lower_level.budget)
                options.append(self._as_loaded(prices, each))
        return min(options, key=Candidate.rank)

    @property
    def may_stop_beside_a_tie(self) -> bool:
        """Whether a slight change in the prices can move flow enough to matter to the model."""
        return self._ties is not None and bool(free_links(self._run.problem.network).any())

    def on_a_nearby_tie(self, prices: Floats) -> Iterator[Candidate]:
        """Evaluate prices just around these, since a relaxed model may stop beside a tie."""
        lower, upper = bounds_of(decisions_of(self._model).values())
        rounded = np.array([float(f"{price:.5g}") for price in prices])
        for near in (rounded, prices * (1 - 1e-5), prices * (1 + 1e-5)):
            yield self._evaluate_afresh(near.clip(lower, upper))

    def with_least_revenue(self, best: Candidate) -> Candidate:
        """Find the prices of least revenue that are as good as these."""
        evaluated, allowed = {best.prices.tobytes(): best}, max(best.violation.size, 1e-9)

        def value_of(prices: Floats) -> float:
            if prices.tobytes() not in evaluated:
                evaluated[prices.tobytes()] = self._evaluate_afresh(prices)
            candidate = evaluated[prices.tobytes()]
            return candidate.value if candidate.violation.size <= allowed else np.inf

        run = self._run.part(self._upper_level.fork(self._run.budget))
        bounds = bounds_of(decisions_of(self._model).values())
        return evaluated.get(min_revenue_tolls(run, best.prices, value_of, bounds).tobytes(), best)

    def complete_custom_variables(self) -> None:
        """Give the user's own variables the values that suit the equilibrium in the model."""
        required = self._required
        if required.has_custom_variables:
            required.take_solution()
            required.complete(self._lower_level.budget)
            required.give(required.values())

    def load(self, candidate: Candidate) -> None:
        """Set the model's variables to those of a candidate that was evaluated here."""
        assert candidate.values is not None
        self._required.give(candidate.values)

    def outcome(self, best: Candidate, doubtful: list[str]) -> ModelObjective:
        """Report the objective and constraints at the loaded answer.

        The constraints that are named as `doubtful` get no shadow price.
        """
        untolled, multiple = self.untolled, self._multiple
        before = untolled.value if untolled and np.isfinite(untolled.value) else None
        least = self._upper_level.bound
        least = Value(multiple * least.amount, least.exact) if least and multiple else None
        usual = multiple == 1 and self._run.problem.policy.objective == "time"
        rows = edits.constraint_outcomes(self._model)
        rows = edits.with_sure_shadow_prices(self._model, rows, doubtful)
        return ModelObjective(best.value, [best.state], usual, before, least, rows)

    def require_equilibrium_kept(self) -> None:
        """Check that the model's own flows are an equilibrium.

        A modeller may restate the equilibrium conditions. Without them, the search was on another
        problem.
        """
        run, model = self._run, self._model
        off = ", ".join(f"'{name}'" for name in self.switched_off)
        tolls = run.problem.tolls_at(model_values.prices_in(model))
        state = self._lower_level.with_residual(tolls, *model_values.point_in(model))
        gap = state.gap
        if state.demand is not None:
            unwanted = abs(state.trips - state.demand.trips(state.cost))
            gap += float(state.cost @ unwanted) / (float(state.cost @ state.trips) or 1)
        finding = f"the model's flows are not an equilibrium (their relative gap is {gap:.1e})"
        if gap > _NO_EQUILIBRIUM and off:
            raise InputError(
                f"with {off} deactivated, {finding}; state it another way. "
                + edits.checked_against(run.problem)
            )
        if gap > _NO_EQUILIBRIUM:
            run.notes.append(
                f"The tolls are verified, but at the solver's last step {finding}. "
                f"{edits.checked_against(run.problem)}."
            )
        elif off:
            run.notes.append(f"With {off} deactivated, the model still led to an equilibrium.")

    def infeasibility_error(self, best: Candidate | None) -> SolverError:
        """Make the error which says that not even the best prices seen satisfy the model."""
        if best and self._states_the_equilibrium(best.violation.name):
            return SolverError(
                "the model's own equilibrium conditions do not hold at the verified flows"
                f"{self.violation_clause(best)}. {edits.checked_against(self._run.problem)}"
            )
        return SolverError(
            "no tolls were found whose equilibrium satisfies the model"
            f"{self.violation_clause(best)}. {edits.why_none(self._run.budget.spent)}"
        )

    def violation_clause(self, candidate: Candidate | None) -> str:
        """Write a clause on a candidate's worst violation, or nothing if it has none."""
        size, name = candidate.violation if candidate else _NO_VIOLATION
        if size == np.inf:
            return f": '{name}' has no value at an equilibrium with the relaxation at zero"
        if candidate:
            self.load(candidate)
            for row in edits.constraint_outcomes(self._model):
                if row.name == name:
                    return f": {row.missed()}"
        return f": '{name}' is off by {size:.2g}, relatively" if name else ""

    def _states_the_equilibrium(self, component: str) -> bool:
        """Say whether a component may be part of the model's own statement of the equilibrium.

        A limit of the problem's policy is no part of that statement.
        """
        name = component.partition("[")[0]
        of_policy = name in ("the objective", *(item.name for item in fields(Policy)))
        own = not (self._model.implicit or edits.has_packaged_equilibrium(self._model))
        return own and bool(name) and not of_policy

    def _evaluate_afresh(self, prices: Floats) -> Candidate:
        """Evaluate prices for which the solver has no flows."""
        state = self._lower_level.converged(self._run.problem.tolls_at(prices))
        return self.evaluate(prices, state, as_solved=False)

    def _evaluate_untolled(self) -> Candidate | None:
        """Evaluate no new tolls, or return None if time runs out."""
        problem, required = self._run.problem, self._required
        prices = np.zeros(problem.scheme.size)
        with suppress(OutOfTime):
            state = self._lower_level.equilibrium(problem.fixed_tolls, FINE_GAP)
            state = self._chosen_equilibrium(prices) or state
            self._load_into_copy(prices, state)
            if required.has_custom_variables:
                required.complete(self._lower_level.budget)
            return self._as_loaded(prices, state)
        return None

    def _load_into_copy(self, prices: Floats, state: Equilibrium) -> None:
        """Set the copy's variables to an equilibrium that the engine has just solved."""
        arc_flows = self._lower_level.engine.arc_flows
        model_values.load_equilibrium(self._required.copy, prices, state, arc_flows)

    @property
    def _equilibrium_is_unique(self) -> bool:
        """Whether the equilibrium is surely unique."""
        problem = self._run.problem
        return problem.user_classes.size == 1 and bool(pinned_links(problem.network).all())

    def _chosen_equilibrium(self, prices: Floats) -> Equilibrium | None:
        """Return the equilibrium that the problem's objective and policy pick, if ties matter."""
        if self._ties is None:
            return None
        tolls, functions = self._run.problem.tolls_at(prices), self._ties.functions(prices)
        with suppress(TooLarge):
            return self._ties.choose(self._lower_level, tolls, functions).states[0]
        return None

    def _serves_the_trips(self, of_solver: Equilibrium, state: Equilibrium) -> bool:
        """Say whether the solver's flows serve the trips, which a small gap alone does not show."""
        network, user_classes = self._run.problem.network, self._run.problem.user_classes
        nodes, errors = len(network.nodes), [of_solver.trips - state.trips]
        for surplus in user_classes.rows(of_solver.vehicles - state.vehicles):
            leaving, entering = (
                np.bincount(end, surplus, nodes) for end in (network.tail, network.head)
            )
            errors.append((leaving - entering).astype(float))
        if user_classes.mixed:
            errors.append((of_solver.flow - state.flow) * pinned_links(network))
        return bool(abs(np.concatenate(errors)).max() <= 1e-7 * state.trips.sum())

    def _as_loaded(self, prices: Floats, state: Equilibrium) -> Candidate:
        """Make a candidate from the values that the model's copy now holds."""
        required = self._required
        value, violation = required.objective(), required.worst()
        if value == np.inf:
            violation = Violation(np.inf, "the objective")
        return Candidate(prices, value, state, violation, required.values())


def _tie_breaker(lower_level: LowerLevel) -> TieBreaker | None:
    """Return a tie breaker for the problem's objective and policy, if ties matter to them."""
    problem = lower_level.problem
    if problem.user_classes.size == 1 and not free_links(problem.network).any():
        return None
    ties = TieBreaker(
        lower_level, Program(build_policy(problem)), (lower_level.probabilities, np.zeros(1))
    )
    return ties if ties.matters else None
