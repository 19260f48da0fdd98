"""What the diet models share."""
