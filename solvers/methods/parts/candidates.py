"""Judging the prices that a relaxed model proposes, by the true equilibrium at them."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.errors import InputError, SolverError
from secondbest.data.monotonicity import pinned_links
from secondbest.models.blocks import Model
from secondbest.models.scaling import scale_remaining
from secondbest.solvers.criteria.criterion import FINE_GAP, Value
from secondbest.solvers.engine.assignment import Equilibrium
from secondbest.solvers.gateway import loading
from secondbest.solvers.methods.interface import Found, OwnObjective, Run
from secondbest.solvers.methods.parts import edits
from secondbest.solvers.methods.parts.edits import Violation
from secondbest.solvers.runtime.budget import OutOfTime

# A user's constraint must hold this closely, relatively, at the verified equilibrium.
_FEASIBLE = 1e-6
# Where equilibria are many, the model's own flows count as one within this relative gap.
_OWN_GAP = 1e-8
_NONE = Violation()
_NO_EQUILIBRIUM = 1e-4


@dataclass(frozen=True)
class _Candidate:
    prices: Floats
    value: float
    state: Equilibrium
    violation: Violation = _NONE

    def rank(self, margin: float = 0.0) -> tuple[float, float]:
        return max(self.violation.size, _FEASIBLE), self.value - margin


class Candidates:
    """Keeps the best prices seen. A user's model is judged by its own objective and constraints."""

    def __init__(self, run: Run, model: Model) -> None:
        self.run, self.edited = run, run.model is not None
        self.criterion = run.criterion.fork(run.budget)
        self.best: _Candidate | None = None
        self._model = model
        if self.edited:
            # Verified values go into a copy, since the solver restarts from the model's own.
            edits.require_same_traffic(model)
            scale_remaining(model)
            self._required, self._switched_off = (
                edits.Requirements(model),
                edits.switched_off(model),
            )
        else:
            lower = run.problem.scheme.lower
            self.best = _Candidate(lower, np.inf, run.baseline.untolled)
            with suppress(OutOfTime):
                self.offer(lower)

    @property
    def satisfied(self) -> bool:
        return self.best is not None and self.best.violation.size <= _FEASIBLE

    @property
    def best_prices(self) -> Floats:
        return self.best.prices if self.best else self.run.problem.scheme.lower

    def beat(self, value: float) -> bool:
        return self.best is not None and self.satisfied and self.best.value < value

    def start_at(self, prices: Floats) -> None:
        """Put the equilibrium at these prices in the model, as the solver's starting point."""
        prices = loading.allowed_prices(self._model, prices)
        state = self.criterion.equilibrium(self.run.problem.tolls_at(prices), FINE_GAP)
        self.criterion.load_into(self._model, prices, state)

    def offer(self, prices: Floats, margin: float = 0.0) -> tuple[float, Equilibrium]:
        """The verified value and the equilibrium at these prices, where the engine then rests.

        They become the best if their value is under the best's plus `margin`.
        """
        criterion = self.criterion
        state = criterion.equilibrium(self.run.problem.tolls_at(prices), FINE_GAP)
        found = self._judge_edited(prices, state) if self.edited else None
        found = found or _Candidate(prices, criterion.value(prices), state)
        if self.best is None or found.rank(margin) < self.best.rank():
            self.best = found
        return found.value, state

    def found(self, solver: str, iterations: int, bound: Value | None, limited: bool) -> Found:
        with suppress(OutOfTime):
            self._drop_idle_prices()
        best = self.best
        if self.edited and not self.run.budget.spent and (self._switched_off or not limited):
            self._require_equilibrium_kept()
        if best is None or not self.satisfied:
            size, name = best.violation if best else _NONE
            miss = f": '{name}' is off by {size:.2g}, relatively" if name else ""
            raise SolverError(f"no tolls were found whose equilibrium satisfies the model{miss}")
        found = Found(best.prices, "limit" if limited else "local", solver, bound, iterations)
        if self.edited:
            found.own = OwnObjective(best.value, best.state)
        return found

    def _require_equilibrium_kept(self) -> None:
        """A modeller may restate the equilibrium. Without it, the search was on another problem."""
        model, off = self._model, ", ".join(f"'{name}'" for name in self._switched_off)
        tolls = self.run.problem.tolls_at(loading.prices_in(model))
        own = self.criterion.checked(tolls, *loading.point_in(model))
        gap = own.gap
        if curve := self.run.problem.demand.curve:
            unwanted = abs(own.trips - curve.trips(own.cost))
            gap += float(own.cost @ unwanted) / (float(own.cost @ own.trips) or 1)
        finding = f"the model's flows are no equilibrium (their relative gap is {gap:.1e})"
        if gap > _NO_EQUILIBRIUM and off:
            raise InputError(
                f"with {off} deactivated, {finding}; state it another way, or use solve_model "
                "for the solver's own word"
            )
        if gap > _NO_EQUILIBRIUM:
            self.run.notes.append(
                f"The tolls are verified, but at the solver's last step {finding}."
            )
        elif off:
            self.run.notes.append(f"With {off} deactivated, the model still led to an equilibrium.")

    def _drop_idle_prices(self) -> None:
        """Interior-point solvers leave traces of tolls, and tolls on roads that nobody wants."""
        if (best := self.best) is None or not self.satisfied:
            return
        problem, baseline = self.run.problem, self.run.baseline
        lower, used = problem.scheme.lower, best.state.flow + baseline.untolled.flow > 0
        trace = 1e-6 * self._model.units.time * problem.value_of_time
        idle = (problem.price_matrix.T @ used == 0) | (best.prices < lower + trace)
        if (idle & (best.prices > lower)).any():
            prices = loading.allowed_prices(self._model, np.where(idle, lower, best.prices))
            self.offer(prices, margin=1e-8 * baseline.saving)

    def _judge_edited(self, prices: Floats, state: Equilibrium) -> _Candidate:
        copy, network = self._required.copy, self.run.problem.network
        self._required.take_solution()
        options = []
        if not pinned_links(network).all():
            own = self.criterion.checked(state.tolls, *loading.point_in(copy))
            if own.gap <= _OWN_GAP and self._carries(own, state):
                options.append(self._as_loaded(prices, own))
        self.criterion.load_into(copy, prices, state)
        options.append(self._as_loaded(prices, state))
        return min(options, key=_Candidate.rank)

    def _carries(self, own: Equilibrium, state: Equilibrium) -> bool:
        """Whether the model's flows serve the trips. A small gap says so of no flow at all."""
        network = self.run.problem.network
        nodes, surplus = len(network.nodes), own.flow - state.flow
        unbalanced = np.bincount(network.tail, surplus, nodes)
        unbalanced -= np.bincount(network.head, surplus, nodes)
        lost = max(abs(unbalanced).max(), abs(own.trips - state.trips).max())
        return bool(lost <= 1e-7 * state.trips.sum())

    def _as_loaded(self, prices: Floats, state: Equilibrium) -> _Candidate:
        required = self._required
        return _Candidate(prices, loading.minimised(required.copy), state, required.worst())
