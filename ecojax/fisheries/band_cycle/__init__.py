"""The yearly cycle of a growth band, and the validation of ages."""
