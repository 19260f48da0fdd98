"""Sessile communities: transitions between states at fixed points, with resampling error."""
