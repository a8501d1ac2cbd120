"""The package works from outside the checkout, as a wheel and from a git URL."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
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


def installed(source, folder):
    """A function that runs a shell's lines in a folder, with only that copy of the package."""
    site = folder / "site"
    subprocess.run([*PIP, "install", "--no-deps", "--target", site, source(folder)], check=True)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"bin", "secondbest"}
    modules = len(list(site.glob("secondbest/**/*.py")))
    assert modules == sum(
        len(list(ROOT.glob(f"{top}/**/*.py"))) for top in ("app", "data", "models", "solvers")
    )
    programs = [str(site / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]]
    environment = os.environ | {"PYTHONPATH": str(site), "PATH": os.pathsep.join(programs)}

    def run(lines, place=folder):
        command = ["sh", "-ec", lines]
        return subprocess.check_output(command, cwd=place, env=environment, encoding="utf-8")

    assert str(site) in run("secondbest cases")
    return run


def follow(tutorial, run, folder):
    """Write its files and run its commands, in order. What it shows must be what they print."""
    folder.mkdir()
    page, printed = (ROOT / "docs" / tutorial).read_text(encoding="utf-8"), ""
    for language, title, body in re.findall(r'(?ms)^```(\w+)(?: title="(.*?)")?\n(.*?)^```', page):
        if title:
            with (folder / title.removeprefix("add to ")).open("a", encoding="utf-8") as file:
                file.write("\n" * title.startswith("add to ") + body)
        elif language == "sh":
            printed = " ".join(run(body, folder).split())
        else:
            assert language == "text"
            assert [line for line in body.splitlines() if line not in printed] == [], printed
    for name in re.findall(r"`([\w-]+/\w+\.html)`", page):
        assert (folder / name).is_file(), name


@pytest.mark.slow
@pytest.mark.posix
def test_a_git_url_installs_and_solves_a_study(tmp_path):
    run = installed(git_url, tmp_path)
    run("secondbest init town")
    result = json.loads(run("secondbest solve town --json --out results"))
    assert result["total_time"] < result["untolled_total_time"]
    assert "How this was verified" in (tmp_path / "results" / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.posix
def test_a_wheel_solves_and_serves_both_tutorials(tmp_path):
    """In one test, since a new copy compiles the engine again."""
    run = installed(wheel, tmp_path)
    assert json.loads(run("secondbest solve nine-node --json"))["total_time"] == approx(2451.0434)
    for reader in ("planner", "modeller"):
        follow(f"tutorial-{reader}.md", run, tmp_path / reader)


def test_the_citation_has_the_version_of_the_package():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
