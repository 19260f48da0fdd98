"""Ecosim as a model of time series."""
