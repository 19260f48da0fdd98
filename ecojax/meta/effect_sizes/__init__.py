"""Effect sizes from what studies reported."""
