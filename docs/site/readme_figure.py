"""Redraws docs/gallery.png: three of the package's own plots, side by side."""

import io
from pathlib import Path

from PIL import Image

import ecojax as ej

DOCS = Path(__file__).parents[1]
DATA = DOCS.parent / "examples" / "data"
HEIGHT, DPI = 3.9, 120


def figures():
    birds = ej.occupancy.single_season(
        DATA / "simulated_warblers.csv", occupancy="~ forest", detection="~ wind"
    )
    stock = ej.fisheries.production(
        DATA / "simulated_stock.csv", state_space=True, priors={"index_ratio": (1, 1)}
    )
    web = ej.foodweb.ecopath(DATA / "invented_sea_groups.csv", DATA / "invented_sea_diet.csv")
    return [
        (ej.fit(birds).plot("occupancy"), 3.8),
        (ej.fit(stock).plot("kobe"), 4.6),
        (web.plot(), 5),
    ]


if __name__ == "__main__":
    drawn = figures()
    strip = Image.new("RGB", (round(DPI * sum(width for _, width in drawn)), round(DPI * HEIGHT)))
    left = 0
    for figure, width in drawn:
        figure.set_size_inches(width, HEIGHT)
        figure.savefig(file := io.BytesIO(), dpi=DPI)
        strip.paste(panel := Image.open(file), (left, 0))
        left += panel.width
    strip.quantize(256, Image.Quantize.MAXCOVERAGE).save(DOCS / "gallery.png", optimize=True)
