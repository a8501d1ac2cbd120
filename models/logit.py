"""The toll problem for drivers who choose their routes by a logit model."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from secondbest.data.errors import InputError
from secondbest.data.instance import Instance
from secondbest.data.labels import Label
from secondbest.models import blocks
from secondbest.models.commodities import Commodity, on_links
from secondbest.models.policy import add_policy
from secondbest.models.roles import Role, declare


def build_logit(problem: Instance) -> blocks.Model:
    """Build the toll problem with the logit equilibrium, link by link and without any path.

        min   Σ v_a t_a(v)
        s.t.  Σ_a into j p_ka = 1,    p_ka = exp(−θ (s_ki + c_a − s_kj))    for a link a from i to j
              x_ka = p_ka (q_kj + Σ_b out of j x_kb),    v_a = Σ_k x_ka

    The symbols are:

        k   a root          c   `cost`
        s   `logsum`        q   `trips`
        p   `share`         v   `flow`
        x   `root_flow`

    Efficient routes are rooted at their origins, as in Dial, "A probabilistic multipath traffic
    assignment model which obviates path enumeration" (1971). All routes are rooted at their
    destinations, so that each link is read backwards; see Baillon and Cominetti, "Markovian traffic
    equilibrium" (2008). The equations are smooth, so there is nothing to relax.
    """
    model = blocks.new_model(problem, "logit")
    problem = model.problem
    if problem.logit is None or problem.route_set is None:
        raise InputError("this model needs a problem with logit drivers, from secondbest.build")
    blocks.declare_commodities(model, _commodities(problem))
    blocks.add_trips(model)
    blocks.add_link_flows(model)
    model.root_flow = pyo.Var(model.arcs, initialize=0)
    blocks.add_aggregation(model, model.root_flow)
    blocks.add_tolls(model)
    blocks.add_costs(model)
    _add_route_choice(model, problem.logit.dispersion, towards=problem.route_set.kind == "all")
    blocks.add_objective(model)
    add_policy(model)
    return model


def _add_route_choice(model: blocks.Model, theta: float, *, towards: bool) -> None:
    """Add the logsums and shares, and require that each node's flow divides by those shares."""
    near, far = (model.head, model.tail) if towards else (model.tail, model.head)
    groups, trips = model.commodities, list(model.trips.values())

    def sides(root: Label, node: Label) -> tuple[list[Label], list[Label]]:
        """List the links into a node and out of it, as seen from the root."""
        entering, leaving = groups[root].entering[node], groups[root].leaving[node]
        return (leaving, entering) if towards else (entering, leaving)

    model.logsum = pyo.Var(model.stops, initialize=0)
    for root, group in groups.items():
        model.logsum[root, group.node].fix(0)

    @model.Expression(model.arcs)
    def share(m: Any, root: Label, a: Label) -> Any:
        cost = m.cost[blocks.key_of(m, root, a)]
        return pyo.exp(-theta * (m.logsum[root, near[a]] + cost - m.logsum[root, far[a]]))

    @model.Constraint(model.stops)
    def shares_add_up(m: Any, root: Label, node: Label) -> Any:
        into, _ = sides(root, node)
        return sum(m.share[root, a] for a in into) == 1 if into else pyo.Constraint.Skip

    @model.Constraint(model.arcs)
    def logit_split(m: Any, root: Label, a: Label) -> Any:
        pair = groups[root].ends.get(far[a])
        onward = sum(m.root_flow[root, b] for b in sides(root, far[a])[1])
        through = onward + (0 if pair is None else trips[pair])
        return m.root_flow[root, a] == m.share[root, a] * through

    blocks.scale(model.units.time, model.logsum)
    blocks.scale(1.0, model.shares_add_up)
    blocks.scale(model.units.flow, model.logit_split)
    declare(Role.LOGSUM, model.logsum)
    declare(Role.ROOT_FLOW, model.root_flow)
    declare(Role.OPTIMALITY, model.shares_add_up)
    declare(Role.EQUILIBRIUM, model.logit_split)


def _commodities(problem: Instance) -> dict[Label, Commodity]:
    """Describe each group of the problem's routes by the user's ids."""
    routes = problem.route_set
    assert routes is not None
    group_of_pair = np.searchsorted(routes.roots, routes.pair_stop, "right") - 1
    links = np.split(routes.link % problem.network.size, routes.first_arc[routes.roots[1:]])
    groups = []
    for number, root in enumerate(routes.node[routes.roots].tolist()):
        pairs = np.flatnonzero(group_of_pair == number).tolist()
        ends = {problem.network.nodes[routes.node[routes.pair_stop[k]]]: k for k in pairs}
        groups.append(on_links(problem, root, links[number], ends, int(routes.classes[number])))
    return {group.root: group for group in groups}
