"""Checks of what a figure shows."""

import numpy as np
from numpy.testing import assert_allclose


def assert_line(line, x, y):
    assert_allclose(line.get_xydata(), np.column_stack([x, y]), atol=1e-12)


def assert_band(band, rows):
    """A filled band or a set of upright bars spans each row's interval, at the row's label."""
    corners = np.concatenate([path.vertices for path in band.get_paths()])
    for x, row in rows.dropna(subset=["lower", "upper"]).iterrows():
        heights = corners[corners[:, 0] == x, 1]
        assert_allclose([heights.min(), heights.max()], [row["lower"], row["upper"]], atol=1e-12)


def assert_series(axes, rows, place=0, column="estimate"):
    """The line at this place in the panel, and its band."""
    assert_line(axes.lines[place], rows.index, rows[column])
    assert_band(axes.collections[place], rows)


def assert_histogram(axes, values):
    edges = [bar.get_x() for bar in axes.containers[0]]
    edges.append(edges[-1] + axes.containers[0][-1].get_width())
    edges = np.add(edges, [-1e-9] * (len(edges) - 1) + [1e-9])  # bars round their ends
    counts = np.histogram(values, edges)[0]
    assert counts.sum() > 0.9 * len(values)
    assert_allclose(axes.containers[0].datavalues, counts)


def assert_keys_cover_no_panel(figure):
    figure.draw_without_rendering()
    panels = [axes for axes in figure.axes if axes.axison]
    for key in (*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))):
        assert not any(key.get_window_extent().overlaps(axes.bbox) for axes in panels)


def texts(labels):
    return [label.get_text() for label in labels]
