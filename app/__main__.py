"""`python -m secondbest`."""

from secondbest.cli import main

main()
