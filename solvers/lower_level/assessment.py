"""What a lower level reports of some tolls, once it has verified them."""

from dataclasses import dataclass, field

from secondbest.data.arrays import Floats
from secondbest.data.instance import Instance
from secondbest.data.schema.options import Risk
from secondbest.solvers.engine.states import Equilibrium
from secondbest.solvers.results.parts import RouteFlow, ScenarioOutcome

# Notes for a result, where the other equilibria were not all searched.
TOO_LARGE = (
    "Other equilibria may have other totals, but their set is too large to search, so the figures "
    "are those of one equilibrium."
)
OUT_OF_TIME = "Time ran out before other equilibria could be looked for."
MEAN_LEFT_OUT = (
    "The mean over so large a set of equilibria would take long to sample, so it is left out. "
    "Give --evaluation-size to compute it."
)


@dataclass(frozen=True)
class Range:
    """The objective over all the flows that drivers may settle in. `risk` says which one counts."""

    risk: Risk
    best: float
    worst: float
    best_flow: Floats
    worst_flow: Floats
    expected: float | None = None
    standard_error: float | None = None


@dataclass(frozen=True)
class BandCheck:
    """The most by which a used route breaks the band, and the routes if they are few."""

    excess: float
    routes: list[RouteFlow] | None


@dataclass
class Assessment:
    """The verified figures at some tolls.

    `proven` is false where the objective is an estimate, and `finished` is false where time ran
    out. `spent` is the time that each class spends on each link, if `state` holds only means.
    """

    objective: float
    state: Equilibrium
    total_time: float
    revenue: float
    proven: bool = True
    finished: bool = True
    unique: bool | None = None
    range: Range | None = None
    band: BandCheck | None = None
    scenarios: list[ScenarioOutcome] | None = None
    spent: Floats | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def at(cls, problem: Instance, state: Equilibrium) -> "Assessment":
        """Compute the figures of one equilibrium."""
        objective = problem.objective.at(state)
        return cls(objective, state, state.total_time, problem.revenue(state.tolls, state.vehicles))

    def net_time(self, problem: Instance) -> float:
        """Return the total time less the benefit of trips, which the system optimum minimises."""
        return self.total_time + problem.besides_time(self.state)

    def time_spent(self, problem: Instance) -> Floats:
        """Return the time that each class spends on each link, in one run of its period."""
        if self.spent is not None:
            return self.spent
        return self.state.vehicles * problem.user_classes.for_each_class(self.state.time)
