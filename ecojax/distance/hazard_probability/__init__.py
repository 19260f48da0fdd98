"""The hazard-probability model, which estimates g(0) for animals that surface now and then."""
