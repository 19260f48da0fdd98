"""Statistical catch-at-age models, which fit catches, indices and compositions together."""
