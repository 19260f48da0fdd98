"""What the extinction analyses share."""
