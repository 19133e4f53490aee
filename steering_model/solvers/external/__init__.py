"""Solvers that read the model with its CFs written out."""
