"""Generalised linear, mixed and additive models."""
