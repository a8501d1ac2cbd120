"""The commands that take no problem."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

import secondbest
from secondbest.cli import flags, terminal

app = typer.Typer()


@app.command(cls=flags.Command)
def reproduce(
    paper: Annotated[
        str | None,
        typer.Option(
            help="Recompute only the paper whose title or authors contain this text.",
            metavar="TEXT",
        ),
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """Recompute the examples of the five papers, and compare them with the published values.

    The exit code is 1 if a value differs from the one that was verified independently.
    """
    with terminal.progress():
        findings = secondbest.reproduce(paper)
    if as_json:
        print(json.dumps({"format": 1, "findings": [asdict(finding) for finding in findings]}))
    else:
        terminal.show_findings(findings)
    raise typer.Exit(int(any(finding.verdict == "drifted" for finding in findings)))


@app.command(cls=flags.Command)
def cases(as_json: flags.Json = False) -> None:
    """List the bundled cases, and the study file of each."""
    from secondbest.data.schema.study import CASES, bundled_cases, read_study

    rows = [
        {"name": n, "description": read_study(p).description, "file": str(p)}
        for n, p in bundled_cases().items()
    ]
    if as_json:
        print(json.dumps({"format": 1, "cases": rows}))
    else:
        terminal.show_table(["Case", "Description"], [[r["name"], r["description"]] for r in rows])
        print(f"Each case is a study file that you can copy. They are in {CASES}")


@app.command(cls=flags.Command)
def solvers(as_json: flags.Json = False) -> None:
    """Show which solvers were found, and how to get the rest."""
    known = secondbest.list_solvers()
    if as_json:
        print(json.dumps({"format": 1, "solvers": [asdict(solver) for solver in known]}))
    else:
        rows = [[s.name, s.solves, "yes" if s.available else "no", s.detail] for s in known]
        terminal.show_table(["Solver", "Solves", "Found", "Where, or how to get it"], rows)
        print("Any other solver that Pyomo finds can be named with --solver.")


@app.command(cls=flags.Command)
def fetch(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="A network such as SiouxFalls or Anaheim, or all for every one."
        ),
    ],
    mirror: Annotated[
        str | None,
        typer.Option(
            help="Download from this server, which has a folder for each network.", metavar="URL"
        ),
    ] = None,
) -> None:
    """Download a public network into the cache, and print its folder and its terms of use."""
    folder = secondbest.fetch(name, mirror=mirror)
    typer.echo((folder / "TERMS.md").read_text(encoding="utf-8").strip(), err=True)
    print(folder)


@app.command(cls=flags.Command)
def init(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder to write it into.")],
) -> None:
    """Write a small commented study, with its two tables, for you to edit."""
    study = secondbest.init(folder)
    print(f"Wrote {study} and its two tables. Try: secondbest solve {study}")
