"""The mass balance of a food web."""
