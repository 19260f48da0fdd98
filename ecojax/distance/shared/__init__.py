"""What the distance-sampling models share."""
