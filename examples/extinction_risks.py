"""From a lake's catch and effort to the risks that its fish face. The data are simulated."""

import numpy as np
import pandas as pd

import ecojax as ej

SCALE = 200  # fish in the lake for each one caught in a net-day

effort = np.random.default_rng(0).integers(40, 90, 40)
plan = pd.DataFrame({"year": np.arange(1981, 2021), "effort": effort})
design = ej.extinction.diffusion(plan, effort="effort", scale=SCALE, planned=True)
data = ej.simulate(design, {"r": 0.4, "K": 800, "variance": 0.1}, seed=2).to_frame()

corrected = ej.extinction.corrected_fit(ej.extinction.diffusion(data, scale=SCALE))
print(corrected, end="\n\n")
print(
    ej.extinction.risks(
        corrected, habitat_loss=[0.2, 0.5], toxicant=0.05, harvest=[0.1, 0.6], catch=[10, 40]
    )
)
