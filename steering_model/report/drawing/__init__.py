"""Draw one view of a solution on given matplotlib axes. Nothing here uses pyplot."""
