import numpy as np
import pandas as pd


def stock_mixture():
    generator = np.random.default_rng(0)
    frequencies = generator.uniform(0.1, 0.9, (3, 12))

    def typed(stocks):
        copies = generator.binomial(2, frequencies[stocks])
        return pd.DataFrame(np.array(["A/A", "A/G", "G/G"])[copies]).add_prefix("snp")

    known = np.repeat(range(3), 100)
    baseline = typed(known).assign(stock=np.array(["east", "north", "west"])[known])
    return {"data": typed(np.repeat(range(3), [25, 50, 25])), "baseline": baseline}


CASES = {"fisheries.stock_mixture": stock_mixture}
