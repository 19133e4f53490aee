"""The C interface of the IPOPT library inside the casadi wheel."""
