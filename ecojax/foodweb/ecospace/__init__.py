"""Ecosim on a grid."""
