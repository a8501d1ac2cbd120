"""What differs on Windows and macOS, as far as Linux can show it."""

import multiprocessing
import os
import shlex
import subprocess
import sys

import psutil
import pytest
from town import TOLL, town

import secondbest as sb
from secondbest.data.files import require_output_folder
from secondbest.solvers.runtime import processes
from secondbest.solvers.runtime.budget import Budget

# Neither the files nor the terminal are then in UTF-8 by default.
CODE_PAGE = {
    "LC_ALL": "C",
    "PYTHONUTF8": "0",
    "PYTHONCOERCECLOCALE": "0",
    "PYTHONIOENCODING": "cp1252",
}


@pytest.fixture
def launcher(tmp_path):
    """A program that starts Python as its child, as python.exe does in a virtual environment."""
    script = tmp_path / "my python"
    script.write_text(f'#!/bin/sh\n{shlex.quote(sys.executable)} "$@"\nexit $?\n')
    script.chmod(0o755)
    return str(script)


@pytest.mark.slow
@pytest.mark.posix
def test_compare_runs_its_rows_through_a_launcher(launcher, monkeypatch):
    monkeypatch.setattr(sys, "executable", launcher)
    (row,) = sb.compare("two-arc", "sensitivity").rows
    assert row.objective == pytest.approx(31)


@pytest.mark.posix
def test_a_program_behind_a_launcher_ends_with_its_budget(launcher, tmp_path, wait_for):
    log = tmp_path / "log"

    class UntilStarted(Budget):
        spent = property(lambda _: log.read_text().endswith("\n"))

    program = (
        "import os, signal, time; signal.signal(signal.SIGTERM, signal.SIG_IGN);"
        "print(os.getpid(), flush=True); time.sleep(600)"
    )
    command = [launcher, "-c", program]
    assert processes.run(command, log, UntilStarted(), os.environ, None) is None
    child = int(log.read_text())

    def running():
        return [p.pid for p in psutil.process_iter(["status"]) if p.info["status"] != "zombie"]

    wait_for(lambda: child not in running())


@pytest.mark.slow
def test_problems_and_results_pass_between_spawned_processes():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(sb.solve, [sb.load("two-arc")]).objective == pytest.approx(31)


@pytest.mark.slow
def test_commands_keep_any_name_under_a_code_page(tmp_path):
    (folder := tmp_path / "My Studies (2)").mkdir()
    town(folder, ("Łódź Lane", "東京", "Bridge"), {"id": ["Łódź", "bypass", "bridge"]})

    def run(*arguments):
        program = "from secondbest.cli import main; main()"
        command = [sys.executable, "-c", program, *map(str, arguments)]
        ran = subprocess.run(command, env=os.environ | CODE_PAGE, capture_output=True, check=False)
        assert ran.returncode == 0, ran.stderr

    run("check", folder)
    run("solve", folder, "--tollable", "bridge", "--out", folder / "new out")
    assert "Łódź Lane" in (folder / "new out" / "links.csv").read_text("utf-8")
    run("export", folder, folder / "the model.nl")
    assert "flow[Łódź]" in (folder / "the model.col").read_text("utf-8").replace("'", "")


@pytest.mark.slow
def test_the_folders_of_schemes_have_names_that_windows_allows(tmp_path):
    study = town(tmp_path, tolls={"tollable": ["mill"], "levels": [0, TOLL["mill"]]})
    sb.schemes(dict.fromkeys(["CON", "con", 'a:b*"?.'], study), out=tmp_path / "out")
    folders = sorted(path.name for path in (tmp_path / "out").iterdir() if path.is_dir())
    assert folders == ["1-CON", "2-con", "3-a-b"]


def test_a_drive_that_does_not_exist_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(os.path, "lexists", lambda _: False)
    monkeypatch.setattr(type(tmp_path), "is_dir", lambda _: False)
    with pytest.raises(sb.InputError, match="need a folder that can be written"):
        require_output_folder(tmp_path / "out")
