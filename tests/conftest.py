import json
import os
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from secondbest.cli import main


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture(scope="session")
def public():
    """The folder of public networks, which are not ours to bundle."""
    if not (folder := os.environ.get("SECONDBEST_NETWORKS")):
        pytest.skip("set SECONDBEST_NETWORKS to a folder of the public networks")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("SECONDBEST_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def cli(monkeypatch, capfd):
    """Run the command line in this process."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["secondbest", *map(str, arguments)])
        capfd.readouterr()
        with pytest.raises(SystemExit) as ended:
            main()
        return Ran(ended.value.code, *capfd.readouterr())

    return run
