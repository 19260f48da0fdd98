"""What the food web analyses share."""
