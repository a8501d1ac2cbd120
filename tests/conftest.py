import itertools
import json
import os
import re
import sys
import time
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import pytest

from secondbest import download
from secondbest.cli import main
from secondbest.solvers.runtime import budget

QUICK_SEEDS = 2
MISSING_NETWORK = "needs the public network"


def pytest_addoption(parser):
    parser.addoption("--forbid-skips", action="store_true", help="fail a test that would skip")
    parser.addoption(
        "--allow-missing-networks",
        action="store_true",
        help="even with --forbid-skips, skip a test whose public network is missing",
    )
    parser.addoption("--cases", type=int, help="run at most so many cases of each test function")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A property test is quick on its first seeds, and slow on the rest."""
    seen = defaultdict(set)
    for item in items:
        if "seed" in (values := getattr(getattr(item, "callspec", None), "params", {})):
            if len(seeds := seen[item.function]) < QUICK_SEEDS:
                seeds.add(values["seed"])
            if values["seed"] not in seeds:
                item.add_marker(pytest.mark.slow)
    if most := config.getoption("--cases"):
        quick = (item for item in items if not item.get_closest_marker("slow"))
        by_function = [list(group) for _, group in itertools.groupby(quick, lambda i: i.function)]
        # Spread over the list, where the first few would all be of one kind.
        items[:] = [item for cases in by_function for item in cases[:: -(-len(cases) // most)]]


def pytest_runtest_setup(item):
    if item.get_closest_marker("posix") and os.name != "posix":
        pytest.skip("needs a POSIX shell or POSIX signals")
    if item.get_closest_marker("linux") and sys.platform != "linux":
        pytest.skip("needs /proc, /dev/full or a safe fork")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--forbid-skips"):
        reason = report.longrepr[-1]
        if not (MISSING_NETWORK in reason and item.config.getoption("--allow-missing-networks")):
            report.outcome, report.longrepr = "failed", reason
    return report


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


class PublicNetworks:
    """The public networks, which are not ours to bundle.

    `public / name` is a network's folder. It skips the test if that folder is missing.
    """

    def __init__(self, folder):
        self._folder = Path(folder).resolve()

    def __truediv__(self, name):
        if not (path := self._folder / name).exists():
            pytest.skip(f"{MISSING_NETWORK} {name}; see docs/developing.md")
        return path


@pytest.fixture(scope="session")
def public():
    return PublicNetworks(os.environ.get("SECONDBEST_NETWORKS") or download.cache_folder())


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("SECONDBEST_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def counting_clock(monkeypatch):
    """Each look at a budget takes a millisecond, so a time limit is the same on any machine."""
    ticks = itertools.count()
    monkeypatch.setattr(budget, "time", SimpleNamespace(time=lambda: next(ticks) / 1000))


@pytest.fixture
def wait_for():
    """The first true value of a condition. The patience is only there to end a broken test."""

    def wait(condition):
        for _ in range(30_000):
            if found := condition():
                return found
            time.sleep(0.01)
        pytest.fail("waited five minutes in vain")

    return wait


@pytest.fixture
def cli(monkeypatch, capfd):
    """Run the command line in this process."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["secondbest", *map(str, arguments)])
        capfd.readouterr()
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capfd.readouterr()
        # Which test has to compile a kernel depends on the order in which they run.
        return Ran(ended.value.code, out, re.sub("Compiling the traffic engine.*\n", "", err))

    return run
