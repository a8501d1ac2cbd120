"""A whole study file: its tables, how it is read, and the bundled cases that are written in it."""

import re
import tomllib
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from secondbest.data import limits
from secondbest.data.errors import InputError
from secondbest.data.files import read_text
from secondbest.data.problem.appraisal import Appraisal
from secondbest.data.problem.units import Units
from secondbest.data.schema.commands import AssignSpec, CompareSpec, EvaluateSpec, FirstBestSpec
from secondbest.data.schema.decisions import ExpansionSpec, ObjectiveSpec, PolicySpec, TollsSpec
from secondbest.data.schema.drivers import (
    ClassSpec,
    DriversSpec,
    PeriodSpec,
    ResponseSpec,
    UncertaintySpec,
)
from secondbest.data.schema.inputs import DemandSpec, Links, NetworkSpec
from secondbest.data.schema.options import Options
from secondbest.data.validation import (
    Strict,
    validated,
)

FORMAT = 1
CASES = Path(__file__).parent.parent / "cases"

_STRING_OR_COMMENT = re.compile(
    r'(?s)"""(?:\\.|[^\\])*?"{3,5}|'
    + r"'''.*?'{3,5}|"
    + r""""(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?|#[^\n]*"""
)
_LONG_KEY = re.compile(rf"(?:\.[^.,=\n]*+){{{limits.KEY_PARTS}}}")


class Study(Strict):
    """A whole study file."""

    format: Literal[1]
    name: str | None = None
    description: str = ""
    ignore: Links = Field(default_factory=list)
    # The defaults are constructed, not validated, which spares a run from building every validator.
    units: Units = Units.model_construct()
    network: NetworkSpec
    demand: DemandSpec = DemandSpec.model_construct()
    uncertainty: UncertaintySpec | None = None
    drivers: DriversSpec = DriversSpec.model_construct()
    response: ResponseSpec = ResponseSpec.model_construct()
    classes: list[ClassSpec] = Field(default_factory=list)
    periods: list[PeriodSpec] = Field(default_factory=list)
    tolls: TollsSpec = TollsSpec.model_construct()
    expansions: list[ExpansionSpec] = Field(default_factory=list)
    objective: ObjectiveSpec = ObjectiveSpec.model_construct()
    policy: PolicySpec = PolicySpec.model_construct()
    appraisal: Appraisal | None = None
    solve: Options = Options.model_construct()
    assign: AssignSpec = AssignSpec.model_construct()
    evaluate: EvaluateSpec = EvaluateSpec.model_construct()
    first_best: FirstBestSpec = FirstBestSpec.model_construct()
    compare: CompareSpec = CompareSpec.model_construct()


def read_study(path: Path) -> Study:
    """Read and check a study file."""
    text = read_text(path)
    if _LONG_KEY.search(_STRING_OR_COMMENT.sub("", text)):
        raise InputError(f"{path}: a dotted key exceeds the limit of {limits.KEY_PARTS} parts")
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    require_format(values.get("format"), path, FORMAT)

    def where(key: str) -> str:
        """Name the file for a message, with the key's line if it stands only once."""
        places = list(re.finditer(rf"(?m)^[^#\n]*?(?<![\w-]){re.escape(key)}\"?\s*[=\].]", text))
        if len(places) != 1:
            return f"{path}: "
        return f"{path}, line {text.count(chr(10), 0, places[0].start()) + 1}: "

    return validated(Study, values, where)


def require_format(number: Any, path: Path, newest: int) -> None:
    """Refuse a file whose format is missing, or is newer than this release."""
    if type(number) is not int or number < 1:
        raise InputError(f"{path}: the file must state its format, which is {newest}")
    if number > newest:
        raise InputError(f"{path}: format {number} is from a newer secondbest; upgrade to read it")


def bundled_cases() -> dict[str, Path]:
    """Return the paths of the bundled studies, by name."""
    return {path.stem: path for path in sorted(CASES.glob("*.toml"))}
