"""A food web through time."""
