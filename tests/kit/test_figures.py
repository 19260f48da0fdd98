import pandas as pd
import pytest

from ecojax.core.figures import COLOURS, band, note_held, panels
from tests.drawing import assert_series

ROWS = pd.DataFrame({"estimate": [1.0, 2, 4], "lower": [0.5, 1, 3], "upper": [2.0, 3, 6]})


@pytest.mark.parametrize(("count", "filled"), [(1, True), (2, True), (3, False), (5, False)])
def test_many_bands_are_outlined_so_that_they_do_not_blend(count, filled):
    _, (axes,) = panels()
    for place in range(count):
        band(axes, ROWS + place, COLOURS[place], f"group {place}")
    for place, drawn in enumerate(axes.collections):
        assert_series(axes, ROWS + place, place)
        assert bool(len(drawn.get_facecolor())) is filled
        assert (drawn.get_linewidth()[0] == 0) == filled
    assert axes.get_legend_handles_labels()[1] == [f"group {place}" for place in range(count)]


def test_held_values_are_rounded_but_a_date_keeps_its_quarter():
    _, (axes,) = panels()
    note_held(axes, {"cover": 1 / 3, "time": 2012.25, "north": 5_200_000.0})
    assert axes.get_title() == "Held at: cover = 0.3333, time = 2012.25, north = 5200000"
