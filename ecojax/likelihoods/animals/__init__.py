"""The kernel of capture-recapture models, with animals on the last axis."""
