"""Every formulation by name, with the engine supplying what its builder needs to know."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pyomo.environ as pyo

from secondbest.data import capabilities, limits
from secondbest.data.arrays import Floats
from secondbest.data.assembly import selection
from secondbest.data.errors import InputError, suggestion
from secondbest.data.instance import Instance
from secondbest.data.schema.options import Options
from secondbest.models import assignment, bounded, roles
from secondbest.models.blocks import Model
from secondbest.models.equilibrium_set import build_equilibrium_set
from secondbest.models.extreme_points import build_extreme_points
from secondbest.models.gap import build_gap
from secondbest.models.kkt import build_kkt
from secondbest.models.logit import build_logit
from secondbest.models.mpec import build_mpec
from secondbest.models.ncp import build_ncp
from secondbest.models.policy import add_policy, build_policy, set_untolled_costs
from secondbest.models.regularised import build_regularised
from secondbest.models.relaxation import build_relaxation
from secondbest.models.roles import Role
from secondbest.models.toll_set import build_toll_set
from secondbest.solvers.engine.assignment import FINE_GAP, Engine
from secondbest.solvers.engine.states import Equilibrium
from secondbest.solvers.lower_level import underestimate
from secondbest.solvers.lower_level.band.routes import acceptable_routes
from secondbest.solvers.lower_level.baseline import Baseline
from secondbest.solvers.lower_level.choice import lower_level_for, require_applicable
from secondbest.solvers.methods import choice, milp
from secondbest.solvers.model_loops.base_costs import supply_base_costs
from secondbest.solvers.upper_level.interface import UpperLevel

CustomBuilder = Callable[[Instance], Model]


@dataclass
class Inputs:
    """What a builder may ask for. Each part is worked out only if one does."""

    problem: Instance
    tolls: Floats
    options: Options
    acceptable: Collection[int] = ()
    indifference: Sequence[float] | None = None
    route: int = 0
    gamma: float = 1.0

    @cached_property
    def engine(self) -> Engine:
        """An engine for the problem."""
        return Engine(self.problem)

    @cached_property
    def state(self) -> Equilibrium:
        """The equilibrium at the tolls."""
        return self.engine.solve(self.tolls, gap=FINE_GAP)

    @property
    def origin_flows(self) -> Floats:
        """The equilibrium's link flows, with a row for each origin."""
        self.state  # noqa: B018 - the engine must rest at the equilibrium
        return self.engine.origin_flows()

    @cached_property
    def routes(self) -> bounded.Routes:
        """The routes that may lie within the band."""
        if self.problem.band is None:
            raise InputError(
                "this is for boundedly rational drivers, so it needs a band; give --band"
            )
        return acceptable_routes(self.problem, self.state, self.problem.band)

    @property
    def sense(self) -> int:
        """Pyomo's sense for the best case, or for the worst if the attitude is averse."""
        if self.options.risk == "neutral":
            raise InputError(
                "a model can state the best or the worst case, but not the mean, which is "
                "sampled; set risk to prone or averse"
            )
        return pyo.maximize if self.options.risk == "averse" else pyo.minimize

    def numbered(self, routes: Collection[int]) -> Collection[int]:
        """Return these numbers of routes, after checking that they exist."""
        if not set(routes) <= set(range(count := len(self.routes.routes))):
            raise InputError(f"routes are numbered from 0 to {count - 1}")
        return routes


@dataclass(frozen=True)
class Formulation:
    """A builder, with the keywords that it `takes` and those that it `needs`.

    Under uncertain demand it is built for the mean trips, unless it `sees_scenarios`. One that is
    `rational` states that drivers take only cheapest routes, or those within a band.
    """

    build: Callable[[Inputs], Model]
    takes: Collection[str] = ()
    needs: Collection[str] = ()
    by_origin: bool = True
    sees_scenarios: bool = False
    rational: bool = True


def _toll_problem(
    name: str, build: Callable[[Instance], Model] | None
) -> Callable[[Inputs], Model]:
    """Wrap the builder of a model for `solve`, so that it refuses what its method would."""

    def checked(inputs: Inputs) -> Model:
        problem, options = inputs.problem, inputs.options
        require_applicable(problem, options)
        lower_level = lower_level_for(problem, Baseline.of(problem), options)
        # The options of a method are for whichever one runs the model.
        choice.choose(UpperLevel(lower_level), Options(method=name, risk=options.risk))
        model = build(problem) if build else milp.build(lower_level)
        model.options = options
        return model

    return checked


def _relaxation(inputs: Inputs) -> Model:
    """Build the proof's relaxation, with the value V of the equilibrium at the tolls."""
    problem, gamma = inputs.problem, selection.amount(inputs.gamma, "gamma")
    least = underestimate.beckmann(problem, inputs.state)
    return build_relaxation(problem, inputs.tolls, gamma, least)


FORMULATIONS = {
    "kkt": Formulation(_toll_problem("kkt", build_kkt), sees_scenarios=True),
    "mpec": Formulation(_toll_problem("mpec", build_mpec), sees_scenarios=True),
    "gap": Formulation(_toll_problem("gap", build_gap), sees_scenarios=True),
    "cutting": Formulation(_toll_problem("cutting", build_extreme_points), sees_scenarios=True),
    "policy": Formulation(
        lambda i: build_policy(i.problem, options=i.options),
        takes=["seed", "sample_size"],
        by_origin=False,
        sees_scenarios=True,
        rational=False,
    ),
    "logit": Formulation(lambda i: build_logit(i.problem), sees_scenarios=True, rational=False),
    "milp": Formulation(
        _toll_problem("milp", None),
        takes=["seed", "sample_size", "linearisation"],
        sees_scenarios=True,
    ),
    "user-equilibrium": Formulation(
        lambda i: assignment.build_user_equilibrium(i.problem, i.tolls), takes=["tolls"]
    ),
    "system-optimum": Formulation(
        lambda i: assignment.build_system_optimum(i.problem), rational=False
    ),
    "relaxation": Formulation(_relaxation, takes=["tolls"], needs=["gamma"], sees_scenarios=True),
    "toll-set": Formulation(
        lambda i: build_toll_set(i.problem, i.origin_flows, i.state.trips), takes=["tolls"]
    ),
    "ncp": Formulation(lambda i: build_ncp(i.problem, i.tolls), takes=["tolls"]),
    "equilibrium-set": Formulation(
        lambda i: build_equilibrium_set(i.problem, i.tolls, i.state.flow, i.state.trips, i.sense),
        takes=["tolls", "risk"],
    ),
    "regularised": Formulation(
        lambda i: build_regularised(i.problem, i.tolls, i.options.regularise or 0.0, i.sense),
        takes=["tolls", "risk"],
        needs=["regularise"],
    ),
    "band-ncp": Formulation(
        lambda i: bounded.build_band_ncp(i.problem, i.routes, i.indifference),
        takes=["tolls", "indifference"],
    ),
    "band-piece": Formulation(
        lambda i: bounded.build_band_piece(i.problem, i.routes, i.numbered(i.acceptable), i.sense),
        takes=["tolls", "risk"],
        needs=["acceptable"],
    ),
    "band-range": Formulation(
        lambda i: bounded.build_band_range(i.problem, i.routes, i.sense), takes=["tolls", "risk"]
    ),
    "critical-band": Formulation(
        lambda i: bounded.build_critical_band(i.problem, i.routes, *i.numbered([i.route])),
        takes=["tolls"],
        needs=["route"],
    ),
}

# Those that a user has registered.
REGISTERED: dict[str, CustomBuilder] = {}


def register(name: str, builder: CustomBuilder) -> None:
    """Add a user's builder under a name that is not one of the package's."""
    if name in FORMULATIONS:
        raise InputError(f"'{name}' is one of the package's formulations; choose another name")
    REGISTERED[name] = builder


def named(name: str) -> str | CustomBuilder:
    """Return the user's builder of this name, or the name itself if it is the package's."""
    known = [*FORMULATIONS, *REGISTERED]
    if name not in known:
        hint = suggestion(name, known) or f"; choose from {', '.join(known)}, or FILE:FUNCTION"
        raise InputError(f"unknown formulation '{name}'{hint}")
    return REGISTERED.get(name, name)


def build(source: str | CustomBuilder, inputs: Inputs, given: Collection[str]) -> Model:
    """Build a formulation, after checking that it takes the keywords that were `given`."""
    if not isinstance(source, str):
        if given:
            raise InputError(f"a builder of your own takes only the problem, not '{min(given)}'")
        return _with_policy(_from_blocks(source(inputs.problem)))
    formulation, flows = FORMULATIONS[source], inputs.problem.origin_flow_count
    if unused := set(given) - {*formulation.takes, *formulation.needs}:
        raise InputError(f"formulation '{source}' has no use for '{min(unused)}'")
    if lacking := set(formulation.needs) - set(given):
        raise InputError(f"formulation '{source}' needs '{min(lacking)}'")
    capabilities.require(f"formulation '{source}'", inputs.problem.features)
    if formulation.rational:
        capabilities.require("a formulation of rational drivers", inputs.problem.features)
    if source not in ("kkt", "mpec", "policy", "logit"):
        capabilities.require("a formulation at fixed capacity", inputs.problem.features)
    if formulation.by_origin:
        way_out = "method 'sensitivity' needs no model, and formulation 'policy' takes any size"
        limits.require_within(flows, limits.LINEAR_FLOWS, "origin flows", way_out)
    if not formulation.sees_scenarios:
        inputs = replace(inputs, problem=inputs.problem.at_mean_demand)
    return _with_policy(formulation.build(inputs))


def to_solve(source: str | CustomBuilder | Model, problem: Instance, options: Options) -> Model:
    """Return a model that `solve` may change: one built now, or a copy of the user's."""
    if isinstance(source, pyo.Block):
        model = _with_policy(_from_blocks(source.clone()))
    else:
        model = build(source, Inputs(problem, problem.fixed_tolls, options), ())
    if model.problem.fingerprint != problem.fingerprint:
        raise InputError("the builder must pass the problem that it is given to blocks.new_model")
    flows = roles.has(model, Role.FLOW) or roles.has(model, Role.LEVEL_CHOICE)
    if not (roles.has(model, Role.PRICE) and flows):
        raise InputError(
            "solve takes a model with the variables `price` and `flow`, such as kkt, mpec, gap, "
            "cutting and milp; for any other, use solve_model"
        )
    if len(list(model.component_data_objects(pyo.Objective, active=True))) != 1:
        raise InputError("the model must have one active objective; deactivate the others")
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is None:
            variable.set_value(0, skip_validation=True)
    return model


def _with_policy(model: Model) -> Model:
    """Add the problem's policy to a model of the toll problem, and any costs without tolls."""
    problem = model.problem
    supply_base_costs(model)
    if roles.has(model, Role.PRICE) and roles.has(model, Role.FLOW):
        add_policy(model)
    elif roles.has(model, Role.LEVEL_CHOICE):
        capabilities.require("formulation 'milp'", problem.features)
    if model.has_policy and problem.policy.max_cost_rise is not None:
        lower_level = lower_level_for(problem, Baseline.of(problem), model.options)
        states = lower_level.converged_equilibria(problem.fixed_tolls)
        demands = zip(lower_level.probabilities, states, strict=True)
        set_untolled_costs(model, ((chance, s.vehicles, s.trips) for chance, s in demands))
    return model


def _from_blocks(model: object) -> Model:
    """Check that a builder's answer came from the blocks, and infer any missing roles."""
    if not isinstance(model, Model):
        kind = "nothing" if model is None else f"a {type(model).__name__}"
        raise InputError(
            f"a builder must return a model from blocks.new_model, and this gave {kind}; "
            "solve_model takes any Pyomo model"
        )
    roles.infer_undeclared(model)
    return model
