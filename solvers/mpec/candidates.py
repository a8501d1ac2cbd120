"""Judging the prices that a relaxed model proposes, by the true equilibrium at them."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from secondbest.data.arrays import Floats
from secondbest.data.errors import SolverError
from secondbest.data.monotonicity import pinned_links
from secondbest.models.blocks import Model
from secondbest.solvers.budget import OutOfTime
from secondbest.solvers.criterion import FINE_GAP
from secondbest.solvers.engine.assignment import Equilibrium
from secondbest.solvers.mpec import loading
from secondbest.solvers.run import Found, Run

# A user's constraint must hold this closely, relatively, at the verified equilibrium.
_FEASIBLE = 1e-6
# Where equilibria are many, the model's own flows count as one within this relative gap.
_OWN_GAP = 1e-8


@dataclass(frozen=True)
class _Candidate:
    prices: Floats
    value: float
    state: Equilibrium
    violation: float = 0.0
    violated: str = ""

    def rank(self, margin: float = 0.0) -> tuple[float, float]:
        return max(self.violation, _FEASIBLE), self.value - margin


class Candidates:
    """Keeps the best prices seen. A user's model is judged by its own objective and constraints."""

    def __init__(self, run: Run, model: Model, edited: bool) -> None:
        self.run, self.edited = run, edited
        self.criterion = run.criterion.fork(run.budget)
        self.best: _Candidate | None = None
        self._model = model
        if edited:
            # Verified values go into a copy, since the solver restarts from the model's own.
            self._copy = model.clone()
            self._added = added_constraints(self._copy)
            self._copied = list(self._copy.component_data_objects(pyo.Var))
            self._originals = list(model.component_data_objects(pyo.Var))
        else:
            lower = run.problem.scheme.lower
            self.best = _Candidate(lower, np.inf, run.baseline.untolled)
            with suppress(OutOfTime):
                self.offer(lower)

    @property
    def satisfied(self) -> bool:
        return self.best is not None and self.best.violation <= _FEASIBLE

    @property
    def best_prices(self) -> Floats:
        return self.best.prices if self.best else self.run.problem.scheme.lower

    def beat(self, value: float) -> bool:
        return self.best is not None and self.satisfied and self.best.value < value

    def start_at(self, prices: Floats) -> None:
        """Put the equilibrium at these prices in the model, as the solver's starting point."""
        prices = loading.allowed_prices(self._model, prices)
        state = self.criterion.equilibrium(self.run.problem.tolls_at(prices), FINE_GAP)
        loading.load_equilibrium(self._model, prices, self.criterion.engine, state)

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

    def found(self, solver: str, iterations: int, bound: float | None, limited: bool) -> Found:
        with suppress(OutOfTime):
            self._drop_idle_prices()
        best = self.best
        if best is None or best.violation > _FEASIBLE:
            miss = f": '{best.violated}' is off by {best.violation:.2g}, relatively" if best else ""
            raise SolverError(f"no tolls were found whose equilibrium satisfies the model{miss}")
        found = Found(best.prices, "limit" if limited else "local", solver, bound, iterations)
        if self.edited:
            found.edited = best.value, best.state
        return found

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
        copy, engine, network = self._copy, self.criterion.engine, self.run.problem.network
        for variable, original in zip(self._copied, self._originals, strict=True):
            variable.set_value(original.value, skip_validation=True)
        options = []
        if not pinned_links(network).all():
            own = self.criterion.checked(state.tolls, *loading.point_in(copy))
            if own.gap <= _OWN_GAP and np.allclose(own.trips, state.trips):
                options.append(self._as_loaded(prices, own))
        loading.load_equilibrium(copy, prices, engine, state)
        options.append(self._as_loaded(prices, state))
        return min(options, key=_Candidate.rank)

    def _as_loaded(self, prices: Floats, state: Equilibrium) -> _Candidate:
        violation = loading.worst_violation(self._copy, self._added)
        return _Candidate(prices, loading.minimised(self._copy), state, *violation)


def added_constraints(model: Model) -> list[Any]:
    """The active constraints that were not there when the model was built."""
    return [
        constraint
        for constraint in model.component_data_objects(pyo.Constraint, active=True)
        if constraint.parent_component().name not in model.built_constraints
    ]
