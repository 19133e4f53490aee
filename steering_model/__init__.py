"""Certified distribution steering for linear systems with non-Gaussian noise."""
