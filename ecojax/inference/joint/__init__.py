"""Several models with shared coefficients, as one."""

from ecojax.inference.joint import reports  # noqa: F401
