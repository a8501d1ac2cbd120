"""The table of what works with what. Every refusal of a combination of features comes from here.

A *feature* is something that sets a problem apart from the plain one, which has one class of
rational drivers, one period, fixed demand and continuous tolls. A method lists the features that it
takes, so a new feature is refused by every method until it is added to that method's row.
"""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum

from secondbest.data.errors import InputError


class Feature(Enum):
    """What sets a problem apart from the plain one. A method declares those that it takes.

    Examples:
        >>> sb.register_method("free", lambda run: [0], needs=[sb.Feature.LEVELS])
        >>> sb.Feature.LEVELS.value
        'toll levels'
    """

    LEVELS = "toll levels"
    UNCERTAIN_DEMAND = "uncertain demand"
    BAND = "a band"
    REGULARISED = "--regularise"
    MAX_TOLLED = "--max-tolled"
    ELASTIC_DEMAND = "elastic demand"
    GENERAL_COSTS = "interacting or user-defined costs"
    ATTITUDE = "a neutral or averse attitude to many equilibria"
    MODEL = "a model"
    CLASSES = "classes of drivers"
    PERIODS = "periods"
    RESPONSE = "trips that respond to cost"
    TRIP_CHARGES = "charges by the trip"
    LOGIT = "logit route choice"
    EXPANSIONS = "expansions"
    CVAR = "cvar"


class Detail(Enum):
    """A finer property of a problem. It is taken wherever a row does not refuse it."""

    INTERACTIONS = "links that interact"
    UNPROVEN_COSTS = "interacting or user-defined costs"
    UNEQUAL_PCE = "classes of different pce"
    WEIGHTS = "weights or count_tolls"
    POLICY = "a policy"
    UNCERTAIN_CURVES = "demand that is both elastic and uncertain"
    PIVOT_ON_TOLLS = "existing tolls together with trips that respond to cost"


Trait = Feature | Detail
# How a refusal words a trait, where "cannot take" and its name would not do.
_REFUSALS: dict[Trait, str] = {
    Feature.CLASSES: "cannot take classes",
    Detail.UNEQUAL_PCE: "needs all classes to have the same pce",
}


@dataclass(frozen=True)
class Capability:
    """One row of the table.

    Attributes:
        takes: The features that a problem may have.
        needs: Those that it must have.
        refuses: Features and details that it must not have, whatever `takes` says.
        options: For a method, the options that it reads and not every method does.
        way_out: What a user can do instead.
        message: The whole refusal, where the usual wording would not explain it.
    """

    takes: Collection[Feature] = tuple(Feature)
    needs: Collection[Feature] = ()
    refuses: Collection[Trait] = ()
    options: Collection[str] = ()
    way_out: str = "drop that"
    message: str = ""

    def obstacle(self, traits: Collection[Trait]) -> str | None:
        """Say what stands in the way of a problem with these traits, or return None."""
        if refused := [trait for trait in traits if trait in self.refuses]:
            return _REFUSALS.get(refused[0], f"cannot take {refused[0].value}")
        if beyond := [t for t in traits if t not in (*self.takes, *self.needs, *Detail)]:
            return f"cannot take {beyond[0].value}"
        if lacking := [feature for feature in self.needs if feature not in traits]:
            return f"needs {lacking[0].value}"
        return None


_F = Feature
_GROUPS = (_F.CLASSES, _F.PERIODS)
# These need more than a cost for each link and a curve for each pair.
_BY_TRIP = (_F.RESPONSE, _F.TRIP_CHARGES)
_IMPERFECT = (_F.BAND, _F.REGULARISED)
# What a search takes if it needs only the value of the objective.
_BY_VALUE = (
    _F.ELASTIC_DEMAND, _F.UNCERTAIN_DEMAND, _F.GENERAL_COSTS, _F.ATTITUDE, *_GROUPS, *_BY_TRIP,
    *_IMPERFECT, _F.LOGIT, _F.EXPANSIONS, _F.CVAR,
)  # fmt: skip
_BY_GRADIENT = (*(feature for feature in _BY_VALUE if feature not in _IMPERFECT), _F.MAX_TOLLED)
_BY_MODEL = (_F.ELASTIC_DEMAND, _F.GENERAL_COSTS, _F.MODEL)
# What a model takes if it is made of the blocks alone.
_BY_BLOCKS = (*_BY_MODEL, *_GROUPS, *_BY_TRIP, _F.EXPANSIONS)
# The lower bound of docs/proofs.md needs a convex Beckmann function of a known form.
_NO_BOUND = (
    *_IMPERFECT, *_BY_TRIP, _F.LOGIT, Detail.UNPROVEN_COSTS, Detail.UNEQUAL_PCE,
    Detail.UNCERTAIN_CURVES, _F.EXPANSIONS, _F.CVAR,
)  # fmt: skip

SOLVER_OPTIONS = ("solver", "solver_options")
_SEARCH_OPTIONS = ("starts", "max_iterations", "scheduler")
_LOOP_OPTIONS = (*SOLVER_OPTIONS, "max_iterations")

# In the order in which a refusal offers them.
METHODS = {
    "sensitivity": Capability(_BY_GRADIENT, options=_SEARCH_OPTIONS),
    "kkt": Capability(_BY_BLOCKS, options=_LOOP_OPTIONS),
    "mpec": Capability(_BY_BLOCKS, options=(*_LOOP_OPTIONS, "transformation")),
    "gap": Capability(_BY_MODEL, options=_LOOP_OPTIONS),
    "cutting": Capability(_BY_MODEL, options=_LOOP_OPTIONS),
    "simplex": Capability(_BY_VALUE, options=_SEARCH_OPTIONS),
    "sorna": Capability(_BY_VALUE, options=("max_iterations", "exploration")),
    "enumerate": Capability((*_BY_VALUE, _F.MAX_TOLLED), [_F.LEVELS], options=["scheduler"]),
    "local-search": Capability((*_BY_VALUE, _F.MAX_TOLLED), [_F.LEVELS], options=_SEARCH_OPTIONS),
    "milp": Capability(
        (_F.ATTITUDE, _F.UNCERTAIN_DEMAND, _F.MAX_TOLLED, _F.MODEL),
        [_F.LEVELS],
        options=(*_LOOP_OPTIONS, "linearisation", "scheduler"),
    ),
    "saa": Capability(
        (_F.GENERAL_COSTS, _F.ATTITUDE, _F.MAX_TOLLED),
        (_F.LEVELS, _F.UNCERTAIN_DEMAND),
        options=(*SOLVER_OPTIONS, "linearisation", "replications", "confidence", "scheduler"),
    ),
    "global": Capability(
        (_F.LEVELS, _F.UNCERTAIN_DEMAND, _F.ELASTIC_DEMAND, _F.MAX_TOLLED, *_GROUPS),
        refuses=_NO_BOUND,
        options=("proof_gap", "starts", "scheduler"),
    ),
    "direct": Capability(
        (*_BY_BLOCKS, _F.LEVELS, _F.MAX_TOLLED, _F.LOGIT),
        [_F.MODEL],
        options=SOLVER_OPTIONS,
    ),
    "policy": Capability((*_BY_GRADIENT, _F.LEVELS), [_F.MODEL], options=_SEARCH_OPTIONS),
}
# A model is verified at one equilibrium, so a user's method cannot run one with any of these.
NOT_WITH_A_MODEL = (_F.UNCERTAIN_DEMAND, _F.ATTITUDE, *_IMPERFECT)

_ONE_GROUP = Capability(refuses=(*_GROUPS, *_BY_TRIP), way_out="build kkt, mpec or policy")
_AT_ONE_DEMAND = Capability(
    refuses=(*_GROUPS, *_BY_TRIP, _F.BAND, _F.LOGIT, _F.EXPANSIONS, _F.UNCERTAIN_DEMAND),
    way_out="it is defined for one class of rational drivers and certain demand",
)

# Everything else, under the name that a refusal gives it. What has no row takes any problem.
_OTHERS = {
    "a band": Capability(
        refuses=_GROUPS,
        message="a band cannot be combined with classes or periods; drop one of them",
    ),
    "classes of drivers": Capability(
        refuses=[Detail.INTERACTIONS],
        message="classes need links that do not interact; drop one of them",
    ),
    "elastic demand": Capability(
        refuses=[_F.BAND], message="a band needs fixed demand; drop the band or the demand curve"
    ),
    "uncertain demand": Capability(
        refuses=[_F.BAND], message="uncertain demand does not combine with a band; drop one of them"
    ),
    "trips that respond to cost": Capability(
        refuses=(_F.ELASTIC_DEMAND, _F.BAND, Detail.INTERACTIONS),
        way_out="drop that, or [response] and --elasticity",
    ),
    "charges by the trip": Capability(
        refuses=(_F.BAND, Detail.UNPROVEN_COSTS),
        way_out="drop that, or the prices' once and max_per_trip",
    ),
    "logit route choice": Capability(
        refuses=(_F.ELASTIC_DEMAND, *_BY_TRIP, *_IMPERFECT, Detail.INTERACTIONS),
        way_out="drop that, or logit",
    ),
    "expansions": Capability(
        refuses=(*_IMPERFECT, _F.MAX_TOLLED, Detail.UNPROVEN_COSTS), way_out="drop one of the two"
    ),
    "cvar": Capability(needs=[_F.UNCERTAIN_DEMAND], way_out="add [uncertainty], or drop cvar"),
    "relative efficiency": Capability(
        refuses=(Detail.UNEQUAL_PCE, Detail.WEIGHTS, _F.EXPANSIONS),
        way_out="it compares plain travel time with that of a known system optimum, so set "
        "measure to 'time'",
    ),
    "--band-search": Capability(
        needs=[_F.BAND], message="--band-search does not apply here: it needs --band"
    ),
    "--regularise": Capability(
        refuses=(_F.UNCERTAIN_DEMAND, _F.BAND, _F.LOGIT, _F.EXPANSIONS, *_GROUPS, *_BY_TRIP),
        message="--regularise does not apply here: it takes no band, uncertain demand, classes, "
        "periods, response, logit, expansions or charges by the trip",
    ),
    "--sample-space": Capability(
        refuses=(*_IMPERFECT, _F.CLASSES, _F.TRIP_CHARGES, _F.LOGIT, _F.EXPANSIONS),
        message="--sample-space does not apply here: it applies to samples of many equilibria of "
        "one class",
    ),
    "--risk neutral": Capability(
        refuses=_IMPERFECT,
        message="--risk neutral needs a distribution over the flows, and the flows within a band "
            "or a regularised gap have no natural one; use prone or averse",
    ),
    "--system-optimum": Capability(
        refuses=[Detail.UNEQUAL_PCE],
        message="with classes of different pce the system optimum is not a convex problem; "
            "give them one pce, or drop --system-optimum",
    ),
    "first-best": Capability(
        refuses=[Detail.PIVOT_ON_TOLLS],
        way_out="first-best tolls would replace the existing tolls under which the trips were "
            "observed, so use solve with every link tollable",
    ),
    "a formulation of rational drivers": Capability(
        refuses=[_F.LOGIT], way_out="build 'logit' or 'policy'"
    ),
    "a formulation at fixed capacity": Capability(
        refuses=[_F.EXPANSIONS], way_out="build kkt, mpec or policy"
    ),
    "tolls for the system optimum": Capability(
        refuses=(_F.LOGIT, _F.EXPANSIONS), way_out="use solve with every link tollable"
    ),
    "select-link analysis": Capability(refuses=[_F.LOGIT]),
    "the value-function penalty": Capability(refuses=(_F.LOGIT, Detail.INTERACTIONS)),
    "formulation 'logit'": Capability(
        needs=[_F.LOGIT],
        refuses=(_F.UNCERTAIN_DEMAND, _F.LEVELS, _F.MAX_TOLLED),
        way_out="it is for continuous tolls, certain demand and --logit; 'policy' takes any",
    ),
    "a global solver": Capability(
        refuses=(_F.RESPONSE, _F.LOGIT),
        way_out="the flows then have no bound, so use Ipopt or method 'policy'",
    ),
    "the split of tolls": _AT_ONE_DEMAND,
    "sampling equilibria": _AT_ONE_DEMAND,
    "a sweep": Capability(
        refuses=(*_GROUPS, _F.TRIP_CHARGES, _F.UNCERTAIN_DEMAND, _F.EXPANSIONS),
        way_out="it shows the range over the equilibria of one class, and needs certain demand",
    ),
    "a lower bound": Capability(refuses=_NO_BOUND),
    "formulation 'relaxation'": Capability(refuses=(*_NO_BOUND, _F.UNCERTAIN_DEMAND)),
    "formulation 'user-equilibrium'": Capability(
        refuses=(Detail.INTERACTIONS, _F.RESPONSE),
        way_out="build 'ncp' for links that interact, and 'mpec' for trips that respond",
    ),
    "formulation 'ncp'": Capability(
        refuses=(*_GROUPS, *_BY_TRIP, _F.ELASTIC_DEMAND),
        way_out="build kkt or mpec, since the link-node NCP has fixed demand and one class",
    ),
    "formulation 'milp'": Capability(
        refuses=(*_GROUPS, *_BY_TRIP, Detail.POLICY), way_out="use 'policy'"
    ),
    **{
        f"formulation '{name}'": _ONE_GROUP
        for name in (
            "gap", "cutting", "system-optimum", "toll-set", "equilibrium-set", "regularised",
            "band-ncp", "band-piece", "band-range", "critical-band",
        )
    },
}  # fmt: skip


def allows(subject: str, traits: Collection[Trait]) -> bool:
    """Tell whether a feature, option, command or formulation takes a problem with these traits."""
    return subject not in _OTHERS or _OTHERS[subject].obstacle(traits) is None


def require(subject: str, traits: Collection[Trait]) -> None:
    """Refuse a problem that `subject` cannot take, and say what to do instead."""
    if not allows(subject, traits):
        row = _OTHERS[subject]
        raise InputError(row.message or f"{subject} {row.obstacle(traits)}; {row.way_out}")
