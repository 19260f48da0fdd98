"""Builds the manual as a site. `python -m docs.site --help` gives the options."""
