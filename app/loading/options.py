"""Works out the options of a solve, from its keywords and from the study's [solve] table."""

import os
import re
from collections.abc import Collection, Sized
from typing import Any

from secondbest.data.errors import InputError, warn
from secondbest.data.schema.keywords import KEYWORDS
from secondbest.data.schema.options import Options
from secondbest.data.validation import validated
from secondbest.loading import Opened


def split_keywords(given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split keywords into those that change the problem, and the others."""
    given = {name: value for name, value in given.items() if value is not None}
    # A flag that can be repeated comes as an empty list if it is absent.
    if isinstance(given.get("solver_options"), Sized) and not given["solver_options"]:
        del given["solver_options"]
    if isinstance(given.get("out"), str | os.PathLike):
        given["out"] = os.fspath(given["out"])
    stating = [name for name, keyword in KEYWORDS.items() if keyword.states_the_problem]
    changes = {name: given.pop(name) for name in stating if name in given}
    return changes, given


def study_options(opened: Opened, given: dict[str, Any], without: Collection[str] = ()) -> Options:
    """Lay the `given` options over the study's [solve] table, less the keys `without`."""
    overridden = {*given, *without}
    if given.keys() & {"jobs", "scheduler"}:
        overridden |= {"jobs", "scheduler"}
    stated = {k: v for k, v in opened.study.solve.given().items() if k not in overridden}
    if "out" in stated:
        stated["out"] = str(opened.folder / stated["out"])
    if opened.from_file and "solver" in stated:
        from secondbest.solvers.backends import gateway

        gateway.require_registered(stated["solver"], "--solver")
    if opened.from_file and stated.get("solver_options"):
        raise InputError(
            "a study may not set solver_options, since some name programs, files or servers; "
            "give them with --solver-option"
        )
    if opened.from_file and "scheduler" in stated and not _on_loopback(stated["scheduler"]):
        warn(
            f"a study cannot send work to another machine, so its scheduler "
            f"'{stated.pop('scheduler')}' is not used and tasks run here; give it with --scheduler"
        )
    return validated(Options, stated | given)


def _on_loopback(address: str) -> bool:
    """Say by its spelling alone whether an address is this machine, without looking it up."""
    host = r"localhost|\[::1\]|127(\.(25[0-5]|2[0-4][0-9]|1?[1-9]?[0-9]|10[0-9])){3}"
    return re.fullmatch(rf"((tcp|tls)://)?({host}):[0-9]+", address) is not None
