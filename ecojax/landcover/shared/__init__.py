"""What the land-cover analyses share."""
