"""Statistical catch-at-age models, which fit catches, indices and compositions together."""

from ecojax.fisheries.catch_at_age import figures, reports  # noqa: F401
