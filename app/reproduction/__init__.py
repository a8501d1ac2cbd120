"""Recomputing the papers' examples."""

from secondbest.data.errors import InputError
from secondbest.reproduction.finding import Finding
from secondbest.reproduction.papers import PAPERS


def reproduce(paper: str | None = None) -> list[Finding]:
    """A finding for each figure, of all papers or of those whose citation contains `paper`."""
    chosen = [title for title in PAPERS if (paper or "").lower() in title.lower()]
    if not chosen:
        raise InputError(f"no paper matches '{paper}'; try an author, such as Hearn or Waller")
    return [claim.judged(title) for title in chosen for claim in PAPERS[title]()]
