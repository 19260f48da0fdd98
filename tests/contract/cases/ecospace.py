import pandas as pd

from ecojax import foodweb
from tests.contract.cases.foodweb import ecosim


def ecospace():
    cells = {"x": [0, 10, 20, 0, 10], "y": [0, 0, 0, 10, 10], "habitat cod": [1, 2, 3, 1, 2]}
    return {
        "run": foodweb.ecosim(**ecosim()),
        "cells": pd.DataFrame(cells).assign(closed=[0, 0, 1, 0, 0]),
        "dispersal": {"cod": 30, "sprat": 60},
        "closed_months": [3, 4, 5],
    }


CASES = {"foodweb.ecospace": ecospace}
