"""Two independent observers."""
