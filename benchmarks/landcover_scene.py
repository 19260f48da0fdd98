"""The whole path on a simulated scene: its time, its memory, and the map against the truth.

python benchmarks/landcover_scene.py [--size 1200]

The 600 labelled points are equally many in each class, so their held-out accuracy estimates the
mean of the classes' producer's accuracies.
"""

import argparse
import tempfile

import numpy as np
import rasterio
from common import peak_megabytes, report, timed

from ecojax import landcover

parser = argparse.ArgumentParser()
parser.add_argument("--size", type=int, default=1200, help="cells a side")
size = parser.parse_args().size

with tempfile.TemporaryDirectory() as folder:
    scene = landcover.simulate_scene(folder, size=size, points=100)
    segmenting, segments = timed(lambda: landcover.segment(scene.image))
    classifying, result = timed(lambda: landcover.classify(segments, scene.points))
    measuring, _ = timed(lambda: landcover.shares(result, scene.points, radius=[100, 500]))
    with rasterio.open(scene.truth) as file:
        truth = file.read(1)

print(result.comparison.kappa.round(3))
print(
    f"{size**2:,} cells, {len(segments.table):,} segments: {segmenting:.1f} s to segment, "
    f"{classifying:.1f} s to compare and map, {measuring:.1f} s for shares at 600 sites; "
    f"{peak_megabytes():.0f} MB at the peak"
)
counts = np.bincount(truth.ravel().astype(int) * 7 + result.map.codes.ravel(), minlength=49)
counts = counts.reshape(7, 7)[1:, 1:]
# The points are equally many in each class, so they estimate the mean producer's accuracy.
everywhere = (np.diag(counts) / counts.sum(1)).mean()
_, _, lower, upper = result.accuracy.summary().loc["overall"]
report(
    "the held-out interval holds the accuracy of the whole map",
    f"{everywhere:.3f} in {lower:.3f} to {upper:.3f}",
    lower <= everywhere <= upper,
)
