"""Redraws docs/gallery.png: three of the package's own plots, side by side."""

import contextlib
import io
import tempfile
from pathlib import Path

from PIL import Image

import ecojax as ej
from docs.site.outputs import blocks_of

DOCS = Path(__file__).resolve().parents[1]
DATA = DOCS.parent / "examples" / "data"
HEIGHT, DPI = 3.7, 110


def figures():
    birds = ej.occupancy.single_season(
        DATA / "simulated_warblers.csv", occupancy="~ forest", detection="~ wind"
    )
    stock = ej.fisheries.production(
        DATA / "simulated_stock.csv", state_space=True, priors={"index_ratio": (1, 1)}
    )
    exec(blocks_of(DOCS / "spatial.md")[0], spatial := {})
    return [
        (ej.fit(birds).plot("occupancy", labels={"forest": "forest cover (%)"}), 3.8),
        (ej.fit(stock).plot("kobe"), 5.4),
        (spatial["fit"].plot("x", "y"), 4.4),
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        drawn = figures()
    strip = Image.new("RGB", (round(DPI * sum(width for _, width in drawn)), round(DPI * HEIGHT)))
    left = 0
    for figure, width in drawn:
        figure.set_size_inches(width, HEIGHT)
        figure.savefig(file := io.BytesIO(), dpi=DPI)
        strip.paste(panel := Image.open(file), (left, 0))
        left += panel.width
    strip.quantize(256, Image.Quantize.MAXCOVERAGE).save(DOCS / "gallery.png", optimize=True)
