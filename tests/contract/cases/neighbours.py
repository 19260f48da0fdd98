CASES = {"occupancy.neighbour_survey": lambda: {"sites": 64, "seasons": 3, "visits": 3}}
