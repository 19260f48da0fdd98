"""The flow diagram and the plot of mixed trophic impacts."""

import numpy as np
import pandas as pd

from ecojax.core.figures import COLOURS, Figure, literal, panels

_COLOUR = {
    "consumer": COLOURS[0],
    "mixotroph": COLOURS[3],
    "producer": COLOURS[2],
    "detritus": COLOURS[4],
    "fleet": COLOURS[1],
}
_BAND = 0.3  # groups this close in trophic level are spread side by side


def flow_figure(table: pd.DataFrame, flows: pd.DataFrame) -> Figure:
    """Groups by trophic level. Areas follow log biomass, and lines the share in the diet."""
    from matplotlib.collections import LineCollection

    levels = table["TL"].to_numpy()
    links = flows.reindex(index=table.index, columns=table.index, fill_value=0).to_numpy()
    shares = links / np.maximum(links.sum(0), np.finfo(float).tiny)
    across, widest = _spread(levels, shares + shares.T)
    figure, (axes,) = panels(size=(max(7, 1.25 * widest), max(5.5, 0.55 * widest + 3)))
    points = np.column_stack([across, levels])
    prey, predators = np.nonzero(links)
    fished = (table["type"] == "fleet").to_numpy()[predators]
    lines = LineCollection(
        list(np.stack([points[prey], points[predators]], axis=1)),
        linewidths=0.15 + 3 * shares[prey, predators],
        colors=[_COLOUR["fleet"] if caught else "0.5" for caught in fished],
        alpha=0.4,
        zorder=1,
    )
    axes.add_collection(lines)
    logs = np.log(table["B"].where(table["B"] > 0))
    areas = (60 + 700 * (logs - logs.min()) / max(logs.max() - logs.min(), 1)).fillna(120)
    for kind, colour in _COLOUR.items():
        if (chosen := (table["type"] == kind).to_numpy()).any():
            marker = "s" if kind == "fleet" else "o"
            axes.scatter(*points[chosen].T, areas[chosen], colour, marker=marker, label=kind)
    for name, point, area in zip(table.index, points, areas, strict=True):
        offset = {"xytext": (0, np.sqrt(area) / 2 + 2), "textcoords": "offset points"}
        axes.annotate(literal(name), point, ha="center", fontsize=8, **offset)
    axes.set(xticks=[], xlim=(-0.03, 1.03), ylabel="Trophic level")
    axes.margins(y=0.08)
    axes.spines["bottom"].set_visible(False)
    figure.legend(loc="outside lower center", ncols=5, frameon=False, markerscale=0.5)
    return figure


def impact_figure(impacts: pd.DataFrame) -> Figure:
    side = 3.5 + 0.17 * len(impacts)
    figure, (axes,) = panels(size=(side + 1, side))
    reach = np.abs(impacts.to_numpy()).max()
    image = axes.imshow(impacts.to_numpy(), cmap="RdBu", vmin=-reach, vmax=reach)
    labels = [literal(name) for name in impacts.index]
    axes.set_xticks(range(len(labels)), labels, rotation=90, fontsize=8)
    axes.set_yticks(range(len(labels)), labels, fontsize=8)
    axes.set(xlabel="Impacted", ylabel="Impacting")
    figure.colorbar(image, ax=axes, shrink=0.6, label="Mixed trophic impact")
    return figure


def _spread(levels: np.ndarray, closeness: np.ndarray) -> tuple[np.ndarray, int]:
    """Even places within each band, near each group's partners; and the most in a band."""
    band = np.round(levels / _BAND).astype(int)
    bands = [np.flatnonzero(band == value) for value in np.unique(band)]
    across = np.linspace(0, 1, len(levels))
    for _ in range(10):
        for index, members in enumerate(bands):
            wanted = closeness[members] @ across / np.maximum(closeness[members].sum(1), 1e-12)
            stagger = 0.3 if index % 2 else 0.7
            across[members[np.argsort(wanted)]] = (np.arange(len(members)) + stagger) / len(members)
    return across, max(map(len, bands))
