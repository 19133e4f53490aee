"""From a problem to a certified controller: start, screen, solve, certify, and explain."""
