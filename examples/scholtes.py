"""A model file of one's own: the toll problem in Scholtes's relaxation.

    secondbest solve nine-node --model examples/scholtes.py:build
    secondbest compare nine-node two-arc --models kkt,examples/scholtes.py:build

Scholtes, "Convergence properties of a regularization scheme for mathematical programs with
complementarity constraints".
"""

import pyomo.environ as pyo

import secondbest as sb
from secondbest.models import blocks


def build(problem: sb.Problem) -> blocks.Model:
    """An origin uses a link only if it lies on a cheapest route, to within t.

        x ≥ 0,    r ≥ 0,    x · r ≤ t    for each origin and link

    x `origin_flow`    r `reduced_cost`    t `relaxation`, shared out among the pairs

    Since the model has a `relaxation`, `solve` shrinks it towards zero and verifies each step.
    """
    if problem.elastic:
        raise sb.InputError("this model is stated for fixed demand")
    model = blocks.new_model(problem, "scholtes")
    blocks.add_flows(model)
    blocks.add_tolls(model)
    blocks.add_costs(model)
    blocks.add_potentials(model, model.cost)
    blocks.add_no_shortcut(model)
    blocks.add_relaxation(model)
    model.products = pyo.Constraint(
        model.arcs,
        rule=lambda m, o, a: (
            m.origin_flow[o, a] * m.reduced_cost[o, a] <= m.relaxation / len(m.arcs)
        ),
    )
    blocks.scale(model.units.total, model.products)
    blocks.add_objective(model)
    return model
