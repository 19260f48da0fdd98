"""The kernels of occupancy models, with sites on the last axis."""
