"""Method `kkt`: shrink the duality gap that drivers are allowed."""

from secondbest.data import limits
from secondbest.models.kkt import build_kkt
from secondbest.solvers.methods.interface import Found, Limit, Method, Run
from secondbest.solvers.methods.parts.candidates import Candidates
from secondbest.solvers.methods.parts.relaxation import TAKES, shrink


def solve(run: Run) -> Found:
    model = run.model or build_kkt(run.problem)
    return shrink(run, model, Candidates(run, model), model.relaxation, 1.0)


METHOD = Method(
    "kkt",
    solve,
    takes=TAKES,
    options=("solver", "max_iterations"),
    limit=Limit.on_flows(limits.MODEL_FLOWS),
)
