"""Finding solvers, running them, and reading how they ended."""

EMBEDDED = "ipopt_embedded"
