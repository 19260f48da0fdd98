"""Stock assessment: models of catches and abundance, and the analyses of their fits."""

from ecojax.fisheries.surplus.constructors import continuous_production, production

__all__ = ["continuous_production", "production"]
