"""The time and memory of a mixed model of a million rows in a thousand groups."""

from common import peak_megabytes, pin, report, timed

ROWS, GROUPS = 1_000_000, 1000

if __name__ == "__main__":
    pin(1)
    import numpy as np
    import pandas as pd

    import ecojax as ej

    generator = np.random.default_rng(0)
    group, x = generator.integers(GROUPS, size=ROWS), generator.normal(size=ROWS)
    habitat = generator.integers(4, size=ROWS)
    mean = np.exp(0.5 + 0.3 * x + 0.2 * habitat + generator.normal(0, 0.6, GROUPS)[group])
    data = pd.DataFrame({"x": x, "habitat": habitat, "group": group})
    data["count"] = generator.negative_binomial(2, 2 / (2 + mean))

    formula = "count ~ x + factor(habitat) + (1 | group)"
    building, model = timed(lambda: ej.regression.glm(formula, data, family="negative_binomial"))
    fitting, fit = timed(lambda: ej.fit(model))
    print(f"{fit}\n\nbuilt in {building:.1f} s, compiled and fitted in {fitting:.1f} s")
    errors = (fit.coef - [0.5, 0.3, 0.2, 0.4, 0.6, 0.6, 2]) / fit.se
    recovered = fit.converged and errors.abs().max() < 3.5
    report("the truth is recovered", f"within {errors.abs().max():.1f} standard errors", recovered)
    report("within 4 GB", f"{peak_megabytes():,.0f} MB", peak_megabytes() < 4000)
