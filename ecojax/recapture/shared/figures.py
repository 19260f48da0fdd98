"""Each part of a capture-recapture model against time and its covariates."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecojax.core import one_of
from ecojax.core.figures import COLOURS, Axes, Figure, literal, note_held, panels, rug
from ecojax.core.verbs import PLOT
from ecojax.inference import Fitted
from ecojax.predictors.figures import check_drawn, draw_intervals, is_chosen, label_ticks
from ecojax.recapture.shared.model import Recapture
from ecojax.recapture.shared.parts import Learnt
from ecojax.recapture.shared.reports import predict

_CURVE_POINTS = 60
_MOST_GROUPS = 4  # in one panel
_SPREAD = 0.5  # of the points that share a place on the axis


class _Panel(NamedTuple):
    """`rows` has the covariates to predict at. `x` may be empty, and `groups` get colours."""

    rows: pd.DataFrame
    x: str
    groups: list[str]
    curve: bool
    held: Mapping[str, object]


@PLOT.register(Recapture)
def plot(
    fit: Fitted[Recapture],
    what: str | None = None,
    *,
    covariate: str | None = None,
    level: float = 0.95,
) -> Figure:
    """Each part against time and each covariate, by group and state, with the others typical.

    Args:
        fit: A fit or a posterior.
        what: One part, such as "survival". By default, all of them.
        covariate: Show only the effects of this one.
        level: The coverage of the intervals.
    """
    parts = fit.model.info.details.parts
    names = list(parts) if what is None else [one_of(what, "what", parts)]
    planned = [
        (name, panel)
        for name in names
        for panel in _panels(parts[name])
        if is_chosen(panel.x, covariate)
    ]
    check_drawn(planned, covariate)
    figure, all_axes = panels(len(planned), columns=2 if len(planned) == 4 else 3)
    for axes, (name, panel) in zip(all_axes, planned, strict=True):
        table = predict(fit, name, panel.rows.rename_axis("place"), level=level).reset_index()
        states = table[[key for key in ("state", "to", "record") if key in table]].astype(str)
        if states.shape[1] == 2:  # staying, or the true record, is what the others leave
            table = table[states.iloc[:, 0] != states.iloc[:, 1]]
        rows = panel.rows.iloc[table["place"]].set_axis(table.index)
        series = [
            ", ".join(filter(None, [">".join(states.loc[i]), *map(str, rows.loc[i, panel.groups])]))
            for i in table.index
        ]
        _draw(axes, panel, rows, table, np.array(series))
        note_held(axes, panel.held)
        if panel.curve:
            rug(axes, parts[name].cases.numbers(panel.x))
        axes.set(xlabel=literal(panel.x), ylabel=name, ylim=(-0.02, 1.02))
    return figure


def _panels(part: Learnt) -> Iterator[_Panel]:
    """Random effects are typical, but for those of time."""
    cases, terms = part.cases.to_frame(), part.spec.formula.terms
    fixed = [name for name in cases if name in terms.covariates]
    coded = "".join(part.spec.names)
    numeric = [
        name
        for name in fixed
        if pd.api.types.is_numeric_dtype(cases[name])
        and f"factor({name}" not in coded
        and cases[name].nunique() > 2
    ]
    groups: list[str] = []
    for name in (n for n in fixed if n not in (*numeric, *part.of_time, "age_time")):
        if len(cases[[*groups, name]].drop_duplicates()) <= _MOST_GROUPS:
            groups.append(name)
    times = [name for name in part.of_time if name.lower() == "time" or name not in fixed][:1]
    along = list(dict.fromkeys([*times, *(name for name in fixed if name not in groups)]))
    typical = {
        name: np.sort(own)[len(own) // 2] if name in numeric else own.mode().iloc[0]
        for name, own in cases[fixed].items()
    }
    for x in along or [""]:
        # Each occasion keeps its own covariates, and a group only the levels that it has.
        varied = list(part.of_time) if x in times else [x] * bool(x)
        if x in numeric:
            values = pd.DataFrame({x: np.linspace(cases[x].min(), cases[x].max(), _CURVE_POINTS)})
            rows = cases[groups].drop_duplicates().merge(values, "cross") if groups else values
        else:
            rows = (
                cases[[*groups, *varied]].drop_duplicates() if groups or x else cases.iloc[:1, :0]
            )
            rows = rows.sort_values(x, kind="stable") if x else rows
        others = {name: value for name, value in typical.items() if name not in rows}
        rows = rows.assign(**others).reset_index(drop=True)
        yield _Panel(
            rows if len(rows.columns) else rows.assign(all=0), x, groups, x in numeric, others
        )


def _draw(
    axes: Axes, panel: _Panel, rows: pd.DataFrame, table: pd.DataFrame, series: np.ndarray
) -> None:
    labels = list(dict.fromkeys(series))
    if not panel.x:
        draw_intervals(axes, np.arange(len(table)), table, False)
        label_ticks(axes, labels, len(labels))
        return
    places, levels = pd.factorize(rows[panel.x])
    for number, label in enumerate(labels):
        own, shift = series == label, _SPREAD * ((number + 0.5) / len(labels) - 0.5)
        x = rows[panel.x].to_numpy()[own] if panel.curve else places[own] + shift
        colour = COLOURS[number % len(COLOURS)]
        draw_intervals(axes, x, table[own], panel.curve, literal(label), colour)
        # Beyond the palette, the marks differ too.
        if number >= len(COLOURS):
            axes.lines[-1].set(**{"linestyle": "--"} if panel.curve else {"marker": "s"})
    if not panel.curve:
        label_ticks(axes, list(levels))
        axes.set_xlim(-0.5, len(levels) - 0.5)
    if len(labels) > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
