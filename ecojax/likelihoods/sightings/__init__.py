"""The kernels of distance sampling, with sightings on the last axis."""
