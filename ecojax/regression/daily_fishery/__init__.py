"""The daily fishery of Ichinokawa and others (2015): closures, fishing, boats and catches."""

from ecojax.regression.daily_fishery import figures, reports  # noqa: F401
