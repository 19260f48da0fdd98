"""Likelihoods on arrays."""
