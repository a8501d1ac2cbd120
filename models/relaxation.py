"""The relaxation behind method `global`, at given tolls."""

import pyomo.environ as pyo

from secondbest.data.arrays import Floats
from secondbest.data.instance import Instance
from secondbest.models import blocks
from secondbest.models.assignment import beckmann


def build_relaxation(problem: Instance, tolls: Floats, gamma: float, least: float) -> blocks.Model:
    """Build L(τ) = min over feasible flows y of T(y) + γ (B(y) + τᵀy − V(τ)), a convex program.

    T is the problem's objective, and B(y) + τᵀy is Beckmann's function. V(τ) is its `least` value,
    which the equilibrium attains. So the penalty is zero at an equilibrium, and L is at most T
    there. The greater γ, the closer L comes.

    The symbols are:

        y            `flow`      B(y) + τᵀy   `beckmann`
        τ            `toll`      V(τ)         `least_beckmann`
        γ            `gamma`
    """
    model = blocks.new_model(problem, "relaxation")
    blocks.add_flows(model)
    blocks.add_tolls(model, tolls)
    blocks.add_objective(model)
    model.gamma = pyo.Param(initialize=gamma, mutable=True)
    # T counts vehicles, and Beckmann's function passenger-car equivalents.
    size = float(problem.user_classes.pce[0])
    model.beckmann = pyo.Expression(expr=beckmann(model, tolls, by_weight=True) / size)
    model.least_beckmann = pyo.Param(initialize=least)
    model.objective.expr += model.gamma * (model.beckmann - model.least_beckmann)
    return model
