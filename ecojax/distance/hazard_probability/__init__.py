"""Animals that surface now and then, and two or three observers."""
