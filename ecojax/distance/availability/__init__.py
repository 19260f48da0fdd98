"""Long divers, seen by one observer."""
