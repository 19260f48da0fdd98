"""One observer, who misses nothing on the line."""
