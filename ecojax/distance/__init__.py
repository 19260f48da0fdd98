"""Distance sampling: density and abundance from the distances at which animals are seen."""

from ecojax.distance.key_setup import conventional

__all__ = ["conventional"]
