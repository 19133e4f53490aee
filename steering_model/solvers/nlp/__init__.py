"""A Pyomo model as arrays and vectorised functions, for IPOPT to call."""
