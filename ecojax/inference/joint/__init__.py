"""Several models with shared coefficients, as one."""
