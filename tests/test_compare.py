import csv
import os
import time
from dataclasses import replace

import pytest
from pytest import approx

import secondbest as sb
from secondbest import comparison


def test_methods_by_solvers(cli, tmp_path):
    flags = ["--methods=kkt,sensitivity", "--solvers=ipopt,pounce", "--jobs=2"]
    ran = cli("compare", "nine-node", *flags, "--out", tmp_path)
    rows = list(csv.DictReader((tmp_path / "compare.csv").read_text().splitlines()))
    assert [(row["method"], row["solver"], row["status"]) for row in rows] == [
        ("kkt", "ipopt", "local"),
        ("kkt", "pounce", "local"),
        ("sensitivity", "", "local"),
    ]
    for row in rows:
        assert float(row["objective"]) == approx(2451.0434, abs=1e-4)
        assert float(row["relative_gap"]) <= 1e-10 and int(row["iterations"]) > 0
    assert ran.code == 0 and ran.out.count("2,451.0433") == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "solver", "status"),
    [("kkt", "nonesuch", "missing"), ("kkt", "highs", "failed"), ("milp", "highs", "refused")],
)
def test_what_cannot_run_is_a_row(method, solver, status):
    (row,) = sb.compare("nine-node", method, solver).rows
    assert (row.status, row.objective) == (status, None) and row.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mishap", "seconds", "status"),
    [(lambda: time.sleep(9000), 1, "limit"), (lambda: os._exit(9), 9000, "failed")],
)
def test_a_row_that_hangs_or_dies_is_a_row(monkeypatch, mishap, seconds, status):
    class Treacherous(sb.Cost):
        def time(self, flow, link=slice(None)):
            if isinstance(link, int):
                mishap()
            return 1 + flow

    monkeypatch.setattr(comparison, "_OVERRUN_SECONDS", 10)
    problem = sb.load("two-arc")
    problem = replace(problem, network=replace(problem.network, cost=Treacherous()))
    assert [row.status for row in sb.compare(problem, "kkt", time_limit=seconds).rows] == [status]
