"""Two-state occupancy, over many seasons or one."""
