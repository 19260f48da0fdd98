"""What the capture-recapture models share."""
