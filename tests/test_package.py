"""The package works from outside the checkout, as a wheel and from a git URL."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet"]


def wheel(folder):
    # From a copy, as a build in place would keep files that have since been deleted.
    source = shutil.copytree(ROOT, folder / "source", ignore=shutil.ignore_patterns(".*", "build"))
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", folder, source], check=True)
    return next(folder.glob("*.whl"))


def git_url(_):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_package_solves_and_reports(source, public, tmp_path):
    site = tmp_path / "site"
    subprocess.run([*PIP, "install", "--no-deps", "--target", site, source(tmp_path)], check=True)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"bin", "secondbest"}
    modules = len(list(site.glob("secondbest/**/*.py")))
    assert modules == sum(
        len(list(ROOT.glob(f"{top}/**/*.py"))) for top in ("app", "data", "models", "solvers")
    )

    def run(*arguments):
        command, environment = [site / "bin" / "secondbest", *arguments], {"PYTHONPATH": str(site)}
        return subprocess.check_output(
            command, cwd=tmp_path, env=os.environ | environment, text=True
        )

    assert str(site) in run("cases")
    assert json.loads(run("solve", "nine-node", "--json"))["total_time"] == approx(2451.0434)
    shutil.copy(ROOT / "models" / "kkt.py", tmp_path / "mine.py")
    assert "2,451.0434" in run("solve", "nine-node", "--model", "mine.py:build_kkt")
    run("solve", public / "SiouxFalls", "--tollable", "excess=25", "--out", "out")
    assert "7,431,14" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
