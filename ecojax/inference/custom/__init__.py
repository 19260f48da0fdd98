"""A model from a user's own log density."""
