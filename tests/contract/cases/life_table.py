import pandas as pd


def life_table():
    rates = {"survival": [0.5, 0.7, 0.8, 0.9], "fecundity": [0, 0, 0.3, 0.6]}
    return {"data": pd.DataFrame({"age": range(4), **rates}), "plus_group": True}


CASES = {"extinction.life_table": life_table}
