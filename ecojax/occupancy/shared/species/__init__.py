"""What the models of several species share."""
