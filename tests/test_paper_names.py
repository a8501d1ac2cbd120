"""The papers' names for their formulations."""

import re
from pathlib import Path

import pyomo.environ as pyo
import pytest

import secondbest as sb

README = (Path(__file__).parent.parent / "README.md").read_text(encoding="utf-8")
ROWS = re.findall(r"\| `(\w+)` \| `secondbest (solve .* --model .*)` \|", README)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "command"), ROWS)
def test_each_command_of_the_readme_runs_its_method(cli, method, command):
    assert cli(*command.split(), "--json").json["method"] == method


def test_fd_kkt_has_the_papers_complementarity_conditions():
    names = [
        {part.name for part in sb.build("two-arc", n).component_objects()}
        for n in ("fd-kkt", "mpec", "kkt")
    ]
    assert len(ROWS) == 8 and names[0] == names[1] != names[2]


def test_min_max_is_the_worst_case():
    assert sb.solve("three-link", model="min-max").objective == pytest.approx(167.857143)
    assert not sb.build("three-link", "min-max").objective.is_minimizing()
    with pytest.raises(sb.InputError, match="means risk 'averse'"):
        sb.solve("three-link", model="min-max", risk="prone")


def test_the_brue_ncp_needs_a_band():
    with pytest.raises(sb.InputError, match="--band"):
        sb.solve("two-arc", model="BRUE-NCP")


def test_the_brue_ncp_exports_without_indifference_levels(cli, tmp_path):
    """At levels of zero drivers are rational, and each of Braess's six trips takes 92."""
    assert cli("export", "braess", tmp_path / "m.nl", "--model", "BRUE-NCP").code == 0
    model = sb.build("braess", "BRUE-NCP")
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
    model.mpec_bound = 1e-9
    sb.solve_model(model)
    assert sum(pyo.value(model.flow[a] * model.time[a]) for a in model.links) == pytest.approx(552)
