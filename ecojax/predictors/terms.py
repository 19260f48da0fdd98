"""From a design's groups, smooths and series to the random terms of a predictor."""

from ecojax.core import EcojaxError
from ecojax.predictors.autoregression import Autoregression, declare_series
from ecojax.predictors.cells import Cells
from ecojax.predictors.curves import Curve, declare_curve
from ecojax.predictors.effects import Declarations, Effects, Keys
from ecojax.predictors.groups import GroupEffects, declare_groups
from ecojax.tables import Design, Grouping, Table


def random_terms(name: str, design: Design, cells: Cells) -> tuple[Effects, ...]:
    return (
        *(_group_effects(_keys(name, g, design), g, cells) for g in design.groups),
        *(Curve(Keys(name, s.name), cells.stack(s.matrix)) for s in design.smooths),
        *(
            Autoregression(Keys(name, s.term.name), cells.arrange(s.codes), s.term.order)
            for s in design.series
        ),
    )


def declarations(name: str, design: Design) -> Declarations:
    found, seen = Declarations(), set()
    for group in design.groups:
        for column in group.names:
            if (group.name, column) in seen:
                raise EcojaxError(
                    f"In the {design.spec.title}: '{column}' varies by {group.name} in two terms. "
                    f"Join them, or write the second as (0 + x | {group.name})."
                )
            seen.add((group.name, column))
        declare_groups(found, _keys(name, group, design), group, design.complete)
    for smooth in design.smooths:
        declare_curve(found, Keys(name, smooth.name), smooth)
    for series in design.series:
        declare_series(found, Keys(name, series.term.name), series)
    return found


def refuse_unseen(design: Design, table: Table, remedy: str) -> None:
    """Raise at the first row whose group or time was not fitted. An empty cell is neither."""
    terms = design.spec.terms
    coded = [(term.groups, g.codes) for term, g in zip(terms.random, design.groups, strict=True)]
    coded += [(tuple(series.term.columns), series.codes) for series in design.series]
    for columns, codes in coded:
        if not all(map(table.has, columns)):
            continue
        unseen = design.complete & (codes < 0)
        for column in columns:
            unseen &= ~table.missing(column)
        if unseen.any():
            row = int(unseen.argmax())
            level = ":".join(table.cell(row, column) for column in columns)
            message = f"the level '{level}' of {':'.join(columns)} was not in the fitted data."
            raise table.error(row, columns[-1], f"{message} {remedy}")


def _group_effects(keys: Keys, group: Grouping, cells: Cells) -> GroupEffects:
    pairs = zip(group.names, group.matrix.T, strict=True)
    columns = tuple(None if name == "Intercept" else cells.arrange(x) for name, x in pairs)
    correlated = group.correlated and len(columns) > 1
    return GroupEffects(keys, cells.arrange(group.codes), columns, correlated)


def _keys(name: str, group: Grouping, design: Design) -> Keys:
    """Terms of the same groups are told apart by their first column."""
    shared = sum(other.name == group.name for other in design.groups) > 1
    plain = group.names[0] == "Intercept" or not shared
    return Keys(name, group.name if plain else f"{group.names[0]}|{group.name}")
