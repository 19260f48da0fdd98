"""The kernels of Gaussian fields: precisions, and the meshes that they are built on."""
