"""Finds and reads what a user names: a case, a study, network files, frames or a graph."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from secondbest.data.assembly import problems as assembly
from secondbest.data.errors import InputError, suggestion
from secondbest.data.files import file_and_part
from secondbest.data.problem import Problem
from secondbest.data.schema.inputs import NetworkSpec
from secondbest.data.schema.keywords import overridden
from secondbest.data.schema.study import FORMAT, Study, bundled_cases, read_study
from secondbest.data.validation import validated
from secondbest.loading.changes import WITHOUT_MODE_CHOICE

STUDY_NAME = "study.toml"


def read(
    source: Any, changes: dict[str, Any], edit: Callable[[Study], Study]
) -> tuple[Study, Path, Problem]:
    """Read a study and its tables. Return the study, its folder and the problem without prices."""
    links, folder = None, Path()
    if isinstance(source, str | os.PathLike):
        study, folder = _study_at(source)
    elif isinstance(source, Mapping):
        study = validated(Study, {"format": FORMAT, "name": "study", **source})
    else:
        study, links = bare_study("network"), source
    study = overridden(edit(study), changes)
    if "band" in changes:
        # One band for all drivers replaces those of single pairs too.
        study = study.model_copy(update={"drivers": study.drivers.model_copy(update={"bands": []})})
    if "elasticity" in changes:
        # An elasticity takes the place of a choice of mode.
        response = study.response.model_copy(update=WITHOUT_MODE_CHOICE)
        study = study.model_copy(update={"response": response})
    tables = (changes.get(name) for name in ("trips", "nodes", "turns"))
    trips, nodes, turns = (Path(f) if isinstance(f, str | os.PathLike) else f for f in tables)
    tollable = changes.get("tollable")
    return study, folder, assembly.assemble(study, folder, links, trips, nodes, turns, tollable)


def _study_at(source: str | os.PathLike[str]) -> tuple[Study, Path]:
    """Open the study for a case, a file or a folder, and return it with its folder."""
    path, cases = Path(source), bundled_cases()
    # A case wins over a folder of its name, which is most likely that case's --out.
    if isinstance(source, str) and source in cases:
        path = cases[source]
    elif not str(source) or not os.path.exists(file_and_part(path)[0]):  # noqa: PTH110 - Path.exists can raise
        hint = suggestion(str(source), cases) or "; `secondbest cases` lists the cases"
        raise InputError(f"'{source}' is not a file, a folder or a bundled case{hint}")
    elif (path / STUDY_NAME).is_file():
        path = path / STUDY_NAME
    if path.suffix.lower() != ".toml":
        study = bare_study(path.resolve().stem)
        return study.model_copy(
            update={"network": NetworkSpec.model_construct(file=str(path))}
        ), Path()
    study = read_study(path)
    default = path.resolve().parent.name if path.name == STUDY_NAME else path.stem
    return study.model_copy(update={"name": study.name or default}), path.parent


def bare_study(name: str) -> Study:
    """Make a study with nothing in it but a name."""
    return Study.model_construct(format=1, name=name, network=NetworkSpec.model_construct())


def several(given: Any) -> list[Any]:
    """Turn one problem or a list into a list. Rows of a table of links are one problem."""
    many = isinstance(given, list | tuple) and not any(
        isinstance(item, Mapping) and "network" not in item for item in given
    )
    problems = list(given) if many else [given]
    if not problems:
        raise InputError("name at least one problem")
    if any(map(is_model, problems)):
        raise InputError("give a problem, not a built model; compare takes builders in 'models'")
    return problems


def is_model(given: Any) -> bool:
    """Say whether something is a Pyomo model, without importing Pyomo."""
    return hasattr(given, "component_data_objects")
