"""The mark by which a key of a study is also a keyword in Python and a flag on the command line.

One declaration in the schema gives all three. For example, in the table [tolls]:

    step: Annotated[Positive | None, Flag("Make every toll a multiple…", "X", name="toll_step")]
"""

from dataclasses import dataclass
from typing import Any

# The sets of commands that take the same flags.
SEARCHING = ("solve", "schemes", "compare")
PRICING = (*SEARCHING, "export")
EVALUATING = (*PRICING, "evaluate")
RUNNING = (*SEARCHING, "evaluate", "assign", "first-best")
SOLVING = (*RUNNING, "export")
READING = (*SOLVING, "check")

# The headings of --help.
INPUT, TOLLS, DRIVERS = "Input", "Tolls", "Drivers and objective"
SEARCH, TUNING, OUTPUT = "Search", "For some methods", "Output"


@dataclass(frozen=True)
class Flag:
    """How a key of a study is given as a keyword or a flag.

    Attributes:
        help: What --help says of it.
        metavar: What stands for its value there.
        commands: Those that take it. The others refuse it.
        heading: Where --help lists it. By default that of its table.
        name: The keyword, if that differs from the key.
        spellings: The flag, if that is not the keyword with hyphens.
        accepts: The keyword's type, if that differs from the key's.
        python_only: Whether it has no flag, as its value cannot be typed on a command line.
        apart: Whether the loader applies it itself, since paths in it are not the study's.
    """

    help: str
    metavar: str | None = None
    commands: tuple[str, ...] = READING
    heading: str | None = None
    name: str | None = None
    spellings: tuple[str, ...] = ()
    accepts: Any = None
    python_only: bool = False
    apart: bool = False
