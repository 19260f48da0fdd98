"""Reads observed diets."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ecojax.core import Parameter, listing
from ecojax.foodweb.ecosim.drivers import calendar
from ecojax.foodweb.ecosim.result import Ecosim
from ecojax.foodweb.shared.names import locate_rows
from ecojax.likelihoods.webs.arena import Watched
from ecojax.likelihoods.webs.diets import Stomachs
from ecojax.tables import Table
from ecojax.tables.checks import find_column, need_column
from ecojax.tables.lookalikes import Role, lookalike_notes

REST = "(rest)"
_ROUNDING = 0.02  # shares whose sum is this close to one are a whole diet
_SAMPLE = ["series", "group", "year", "month"]


def read_diets(table: Table, run: Ecosim, notes: list[str]) -> pd.DataFrame:
    """The usable shares, which sum to one in each sample, with a row for any remainder."""
    notes.extend(table.notes)
    names, prey_column = run.web.names, need_column(table, "prey", "food")
    table = table.take(np.array(table.texts(prey_column)) != REST)  # as `to_frame` writes it
    years, months = calendar(table)
    column = need_column(table, "share", "proportion", "value")
    series, size = find_column(table, "series", "survey"), find_column(table, "stomachs", "n")
    roles = (
        Role(size or "stomachs", "all samples count alike", ["samples", "sample size"]),
        Role("month", "each diet is for a whole year"),
    )
    notes += lookalike_notes(table, *roles, taken=[column])
    predator = locate_rows(table, need_column(table, "predator", "group"), names.groups, "group")
    prey = locate_rows(table, prey_column, names.prey, "group")
    eaters, foods = ([names.prey[i] for i in places] for places in (predator, prey))
    labels = [f"{name} diet" for name in eaters] if series is None else table.texts(series)
    if len(set(zip(labels, eaters, strict=True))) > len(set(labels)):
        labels = [f"{name} {label}" for name, label in zip(eaters, labels, strict=True)]
    values = table.numbers(column, required=True)
    sizes = np.ones(len(table)) if size is None else table.numbers(size, required=True)
    data = pd.DataFrame(
        {"kind": "diet", "series": labels, "group": eaters, "year": years, "month": months}
    ).assign(prey=foods, value=values, stomachs=sizes)

    def refuse(wrong: np.ndarray | pd.Series, where: str | None, message: str) -> None:
        for row in map(int, np.flatnonzero(wrong)):
            link = f"{foods[row]} in the diet of {eaters[row]} in {years[row]}"
            raise table.error(row, where, f"{link} {message}")

    if not (inside := np.isin(years, run.period.labels)).any():
        raise table.error(None, None, f"no value is in the run's {run.period}. Set its first_year.")
    samples, eaten = data.groupby(_SAMPLE, dropna=False), run.web.inputs.diet > 0
    seen, total = inside & (values > 0), samples["value"].transform("sum")
    present = periods(run, data) @ np.pad(run.setup.drivers.present, ((0, 0), (0, 1)), "maximum")
    absent = np.minimum(*(present[np.arange(len(data)), who] for who in (prey, predator))) == 0
    refuse((values < 0) | (values > 1), column, "needs a share from 0 to 1. Divide percentages.")
    refuse(data.duplicated([*_SAMPLE, "prey"]), None, "is given twice. Add a column 'series'.")
    refuse(total > 1 + _ROUNDING, column, "has shares that sum to more than 1. Correct them.")
    refuse(sizes <= 0, size, "needs a number of stomachs above zero.")
    refuse(sizes != samples["stomachs"].transform("first"), size, "needs its sample's number.")
    refuse(seen & ~eaten[prey, predator], None, "is not in the web. Add it there, or drop the row.")
    refuse(seen & absent, None, "cannot be: the run removes one of them. Drop the row.")
    listed = data.assign(seen=seen).groupby(_SAMPLE, dropna=False)["seen"].transform("sum")
    complete = listed == ((present > 0) & eaten.T[predator]).sum(1)
    short = total < 1 - _ROUNDING
    refuse(seen & short & complete, column, "has shares that sum to less than 1. Correct them.")

    alone = seen & (listed == 1) & ~short
    for masked, why in [
        (~inside, f"outside {run.period}, and are not used"),
        (inside & ~seen & eaten[prey, predator], "zero, and count as prey that were not listed"),
        (alone, "a whole diet of one prey, and are not used"),
    ]:
        if masked.any():
            whose = listing(data["series"][masked].unique(), 5)
            notes.append(f"{table.source}: {masked.sum()} shares are {why} ({whose}).")
    if not (used := seen & ~alone).any():
        raise table.error(None, column, "no diet has two parts above zero. Give more prey.")
    rest = data.assign(prey=REST, value=1 - total)[used & short].drop_duplicates(_SAMPLE)
    data = data.assign(value=values / total.where(~short, 1))[used]
    return pd.concat([data, rest], ignore_index=True)


def periods(run: Ecosim, rows: pd.DataFrame) -> Float[np.ndarray, "rows months"]:
    """One in the months that each row covers."""
    year, month = np.divmod(np.arange(12 * run.period.years), 12)
    years, months = (rows[name].to_numpy(float)[:, None] for name in ("year", "month"))
    return 1.0 * ((year + run.period.first == years) & (np.isnan(months) | (month + 1 == months)))


def links_in(
    run: Ecosim, rows: pd.DataFrame, watched: Watched
) -> Bool[np.ndarray, "2 rows watched"]:
    """Whether each link is into the row's predator, and whether it is also from its prey."""
    names = np.array(run.web.names.prey, dtype=object)
    diet = rows["group"].to_numpy()[:, None] == names[watched.predator]
    return np.stack([diet, diet & (rows["prey"].to_numpy()[:, None] == names[watched.prey])])


def stomachs_of(
    run: Ecosim, rows: pd.DataFrame, watched: Watched, shared: bool
) -> tuple[Stomachs, dict[str, Parameter]]:
    """What each share measures, and the precisions, which start from the balance's diets."""
    sample = rows.groupby(_SAMPLE, dropna=False, sort=False).ngroup().to_numpy()
    first = np.unique(sample, return_index=True)[1]
    diet, counted = links_in(run, rows, watched)
    for row in np.flatnonzero(rows["prey"] == REST):
        counted[row] = diet[row] & ~counted[sample == sample[row]].any(0)
    codes, labels = pd.factorize(rows["series"].where(np.full(len(rows), not shared), ""))
    size, usual = rows["stomachs"].to_numpy(), counted @ run.web.inputs.diet[tuple(watched)]
    misfit = np.bincount(codes, (rows["value"].to_numpy() - usual) ** 2)
    start = (np.bincount(codes, usual * (1 - usual)) / np.maximum(misfit, 1e-12)).clip(5, 1000)
    start *= np.bincount(codes) / np.bincount(codes, size)
    precision = Parameter(
        start[0] if shared else start, "positive", labels=None if shared else list(labels)
    )
    months = periods(run, rows.iloc[first])
    stomachs = Stomachs(sample, counted, months, diet[first], size[first], codes[first])
    return stomachs, {"precision": precision}
