"""Preference among foods, from trials that offer two at a time."""
