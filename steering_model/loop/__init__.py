"""A closed loop, as responses to independent sources."""
