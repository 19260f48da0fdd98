"""What the effect sizes and their analysis share."""
