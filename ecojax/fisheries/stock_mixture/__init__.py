"""The stocks in a mixed catch, from genotypes and a baseline of known origin."""

from ecojax.fisheries.stock_mixture import figures, reports  # noqa: F401
