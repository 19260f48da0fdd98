"""The computed mean times against the tabled ones, and against simulated paths.

python benchmarks/extinction_paths.py [--replicates 10000]
"""

import argparse

from common import report

from ecojax import extinction

TABLE = [(0.1, 50, 0.05, 373.07984), (0.3, 20, 0.1, 252.59079), (0.1, 100, 0.2, 238.73586)]

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--replicates", type=int, default=10_000)
    replicates = parser.parse_args().replicates
    for seed, (*params, tabled) in enumerate(TABLE):
        time = float(extinction.mean_time(*params))
        error = abs(time / tabled - 1)
        report(f"{params}: the tabled time within 1e-6", f"{error:.1e}", error < 1e-6)
        paths = extinction.metapopulation(*params, replicates=replicates, seed=seed)
        for name, exact, row in (
            ("mean time", time, paths.summary().iloc[0]),
            (
                "probability by 100",
                extinction.probability(*params, 100),
                paths.probability(100).iloc[0],
            ),
        ):
            figure = f"{row['estimate']:.4g} (se {row['se']:.2g}) against {exact:.4g}"
            met = abs(row["estimate"] - exact) < 3 * row["se"]
            report(f"{params}: the paths' {name} within 3 errors", figure, met)
