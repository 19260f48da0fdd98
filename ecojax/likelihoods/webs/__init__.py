"""The kernels of Ecopath and Ecosim, each for one web."""
