"""Stock-recruit curves."""

from ecojax.fisheries.stock_recruit import figures, reports  # noqa: F401
