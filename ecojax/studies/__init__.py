"""Simulate and refit."""
