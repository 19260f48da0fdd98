"""Posterior sampling for any model."""
