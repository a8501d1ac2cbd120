import pytest

from secondbest.reproduction import papers
from secondbest.reproduction.finding import Claim


@pytest.mark.slow
def test_all_five_papers(public, cli, monkeypatch):
    monkeypatch.setenv("SECONDBEST_NETWORKS", str((public / "SiouxFalls").parent))
    findings = cli("reproduce", "--json").json["findings"]
    assert len({finding["paper"] for finding in findings}) == 5
    verdicts = {finding["verdict"] for finding in findings}
    assert verdicts == {
        "agrees", "improves on the paper", "corrects the paper", "the paper is wrong", "verified",
    }  # fmt: skip
    improved = [own for own in findings if own["verdict"] == "improves on the paper"]
    assert all(own["computed"] < own["published"] for own in improved)


@pytest.mark.parametrize(("computed", "code", "verdict"), [(2, 0, "agrees"), (2.1, 1, "drifted")])
def test_a_drift_fails_the_command(cli, monkeypatch, computed, code, verdict):
    monkeypatch.setitem(papers.PAPERS, "Sums", lambda: [Claim("1 + 1", 2, 2, computed)])
    ran = cli("reproduce", "--paper", "sums")
    assert ran.code == code and verdict in ran.out
