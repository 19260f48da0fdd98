"""One description of an age-structured stock, and its equilibrium."""
