"""The kernels of stock assessments, each for one stock."""
