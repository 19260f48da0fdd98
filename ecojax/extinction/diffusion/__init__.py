"""Models of a series of censuses."""
