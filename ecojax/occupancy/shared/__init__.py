"""What the models of repeated visits to sites share."""
