"""The flows that are within ε of equilibrium, over which the worst case has no jumps."""

from typing import Any

import pyomo.environ as pyo

from secondbest.data.arrays import Floats
from secondbest.data.instance import Instance
from secondbest.models import blocks
from secondbest.models.kkt import add_duality_gap


def build_regularised(
    problem: Instance, tolls: Floats, epsilon: float, sense: Any = pyo.maximize
) -> blocks.Model:
    """Build the objective over Sᵋ(y) = {x ∈ K : (t(x) + y/θ)ᵀ(x′ − x) ≥ −ε for all x′ ∈ K}.

    The least over x′ is a shortest-path LP, so by duality the condition is

        Λᵀπ ≤ t(x) + y/θ,    (t(x) + y/θ)ᵀx − dᵀπ ≤ ε.

    The symbols are:

        x   `flow`                π   `potential`
        t   `time`                d   `trips`
        y   `toll`                ε   `relaxation`
        θ   the value of time     K   `conservation`

    The two conditions are `no_shortcut` and `duality_gap`.

    Ban, Lu, Ferris and Liu, "Risk-Averse Second-Best Toll Pricing", section 3.3.
    """
    model = blocks.new_model(problem, "regularised")
    blocks.add_flows(model)
    blocks.add_tolls(model, tolls)
    blocks.add_costs(model)
    blocks.add_potentials(model, model.cost)
    blocks.add_no_shortcut(model)
    add_duality_gap(model, epsilon)
    blocks.add_objective(model, sense)
    blocks.add_bounds(model, tolls)
    return model
