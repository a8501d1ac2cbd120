"""Method `gap`: shrink the regularised gap that drivers are allowed."""

import numpy as np

from secondbest.data import limits
from secondbest.models.gap import build_gap
from secondbest.solvers.gateway import loading
from secondbest.solvers.methods.interface import Found, Limit, Method, Run
from secondbest.solvers.methods.parts.candidates import Candidates
from secondbest.solvers.methods.parts.relaxation import OPTIONS, TAKES, shrink, shrinkable


def solve(run: Run) -> Found:
    model = run.model or build_gap(run.problem)
    # The regularised gap is quadratic near zero, so it must shrink faster to close as much.
    shares = np.logspace(-1, -16, 11)
    return shrink(run, model, Candidates(run, model), [(model.relaxation, 1.0)], shares)


METHOD = Method(
    "gap",
    solve,
    takes=TAKES,
    options=OPTIONS,
    limit=Limit.on_flows(limits.MODEL_FLOWS),
    runs=lambda model: shrinkable(model) and loading.has(model, "cost_shift"),
)
