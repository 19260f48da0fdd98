"""From a satellite image to a habitat effect on occupancy. The image and the survey are simulated.

python examples/landcover_habitat.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import ecojax as ej

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output/landcover")
scene = ej.landcover.simulate_scene(folder, size=400)

result = ej.landcover.classify(scene.image, scene.points, trees=50)
print(result, end="\n\n")
result.map.write(folder / "map.tif")
result.plot().savefig(folder / "classification.png")

# A bird whose log-odds of occupancy are -1 + 5 x the true share of broadleaf within 150 m.
rng = np.random.default_rng(0)
sites = pd.DataFrame(
    {
        "site": range(400),
        "easting": rng.uniform(500_150, 503_850, 400),
        "northing": rng.uniform(4_196_150, 4_198_700, 400),
    }
)
habitat = ej.landcover.shares(scene.truth, sites, radius=150).table["broadleaf_150"]
sites["occupied"] = rng.logistic(size=400) < -1 + 5 * habitat
survey = sites.merge(pd.DataFrame({"visit": [1, 2, 3, 4]}), how="cross")
survey["y"] = (survey.pop("occupied") & (rng.random(len(survey)) < 0.5)).astype(int)

with_cover = ej.landcover.shares(result, survey, radius=150).table
print(ej.fit(ej.occupancy.single_season(with_cover, occupancy="~ broadleaf_150")))
