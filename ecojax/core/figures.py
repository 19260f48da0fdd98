"""Figures that look alike and need no screen."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def panels(
    count: int = 1, *, columns: int = 3, size: tuple[float, float] = (4.6, 3.4), **options: Any
) -> tuple["Figure", list[Any]]:
    """A figure and its `count` axes, each of `size` inches. The figure shows in a notebook."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[:count]:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
    figure._repr_png_ = lambda: _png(figure)  # type: ignore[attr-defined]
    return figure, grid[:count]


def literal(text: object) -> str:
    """A user's label, escaped so that Matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def _png(figure: "Figure") -> bytes:
    from io import BytesIO

    image = BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()
