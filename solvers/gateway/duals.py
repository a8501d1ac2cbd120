"""The duals of a loop's solves, of which the answer keeps those that were found nearest to it."""

from typing import Any

import pyomo.environ as pyo

from secondbest.data.arrays import Floats
from secondbest.models.blocks import Model
from secondbest.solvers.gateway import loading


class Duals:
    """Gives the model a `dual` suffix, which solvers fill. An integer program has none to give."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._kept: list[tuple[Floats, list[tuple[Any, float]]]] = []
        if model.component("dual") is None:
            continuous = all(v.is_continuous() for v in model.component_data_objects(pyo.Var))
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT if continuous else pyo.Suffix.LOCAL)
        model.dual.clear()

    def keep(self) -> None:
        """Set aside the duals of the last solve, with the prices that it ended at."""
        if self._model.dual:
            self._kept.append((loading.prices_in(self._model), list(self._model.dual.items())))
            self._model.dual.clear()

    def restore(self, prices: Floats) -> None:
        if self._kept:
            _, duals = min(reversed(self._kept), key=lambda kept: abs(kept[0] - prices).sum())
            self._model.dual.clear()
            self._model.dual.update(duals)
