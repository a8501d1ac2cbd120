"""The runs whose answers are pinned. As a script it records the installed version's answers.

The record shows that a change to the code has changed no answer. Whether the answers are right is
for the other tests, which take theirs from elsewhere.
"""

import json
import os
import warnings
from pathlib import Path

import secondbest as sb

RECORD = Path(__file__).parent / "pinned" / "answers.json"
METHODS = [
    "auto", "sensitivity", "kkt", "mpec", "gap", "cutting", "simplex", "sorna", "enumerate",
    "local-search", "milp", "saa", "global", "policy",
]  # fmt: skip
# Smaller samples and fewer levels, for the runs that would otherwise take minutes.
SHORTER = {
    "seven-eleven milp": {"sample_size": 2},
    "seven-eleven saa": {"replications": 2, "sample_size": 3, "evaluation_size": 50},
    "seven-eleven local-search": {"sample_size": 5},
    "seven-eleven policy": {"sample_size": 5},
    "seven-eleven global": {"levels": [0, 1]},
}
CITIES = {
    "SiouxFalls": {"tollable": "excess=25"},
    "SiouxFalls in steps": {"tollable": "excess=25", "toll_step": 1},
    "SiouxFalls under a cap": {"tollable": "excess=25", "max_revenue": 50_000},
    "Anaheim": {"tollable": "excess=25"},
    "Eastern-Massachusetts": {"tollable": "excess=25"},
}
RUNS = [f"{case} {method}" for case in sb.cases() for method in METHODS]


def answer(problem, **keywords):
    """What one solve gives, or None if the method refuses the problem."""
    try:
        with warnings.catch_warnings(action="ignore"):
            result = sb.solve(problem, **keywords)
    except sb.InputError:
        return None
    fields = ("fingerprint", "method", "status", "objective", "untolled_objective", "prices")
    return {name: getattr(result, name) for name in fields}


def of_case(run):
    case, method = run.split()
    return answer(case, method=method, **SHORTER.get(run, {}))


def of_city(run, networks):
    return answer(networks / run.split()[0], **CITIES[run])


if __name__ == "__main__":
    answers = {run: of_case(run) for run in RUNS}
    answers |= {run: of_city(run, Path(os.environ["SECONDBEST_NETWORKS"])) for run in CITIES}
    lines = (f"{json.dumps(run)}: {json.dumps(given)}" for run, given in answers.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
