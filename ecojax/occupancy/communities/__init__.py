"""Sessile communities: transitions between states at fixed points, with misplaced looks."""

from ecojax.occupancy.communities.constructors import sessile, sessile_survey

__all__ = ["sessile", "sessile_survey"]
