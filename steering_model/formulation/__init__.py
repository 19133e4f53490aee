"""The mathematical program, as a Pyomo model. It knows no solver and no file."""
