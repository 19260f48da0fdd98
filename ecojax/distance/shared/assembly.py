"""Turns checked tables into the fields that every distance-sampling model has."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, get_args

import numpy as np
import pandas as pd
from jaxtyping import Int

from ecojax.core import EcojaxError, Info, one_of, positive
from ecojax.distance.shared.columns import EFFORT, Sheet
from ecojax.distance.shared.details import Crossing, Details
from ecojax.distance.shared.distances import Distances
from ecojax.distance.shared.model import DistanceModel
from ecojax.distance.shared.multipliers import Multipliers, read_multipliers
from ecojax.distance.shared.population import Population, room_for
from ecojax.distance.shared.survey import EncounterVariance, Survey
from ecojax.distance.shared.transects import Transects, read_transects
from ecojax.distance.shared.units import as_number
from ecojax.predictors import Predictor, PredictorSpec, learn_predictor
from ecojax.tables import Formula, Table, TableSource, read_table
from ecojax.tables.cells import fold

TABLES = ("data", "regions", "samples", "objects", "multipliers")
_MISSING = (
    "this covariate is missing, and leaving the sighting out would bias abundance. "
    "Fill it in, or drop it from the formula."
)

Built = TypeVar("Built", bound=DistanceModel)


@dataclass(eq=False)
class Assembly:
    """Collects a model's predictors and notes. Its sheet has one row for each group."""

    sheet: Sheet
    distances: Distances
    transects: Transects | None
    point: bool = False
    second: Table | None = None  # the same groups as a second observer recorded them
    notes: list[str] = field(default_factory=list)
    predictors: dict[str, Predictor] = field(default_factory=dict)
    specs: dict[str, tuple[PredictorSpec, Crossing]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.planned = bool(np.isnan(self.distances.x).all())
        # The rows that stand for animals: the sightings, or every row of a planned survey.
        self.kinds = np.ones(len(self.sheet), bool) if self.planned else self.distances.used
        if not self.kinds.any():
            message = "no sighting lies between left and truncation. Check them, and the units."
            raise self.sheet.table.error(None, None, message)
        for column in self.sheet.renamed.keys() & {"size", "object"}:
            self.sheet.table.resolve(self.sheet.name(column))
        self.find_profiles([])

    @staticmethod
    def of(
        sheet: Sheet, distances: Distances, *others: TableSource | None, point: bool = False
    ) -> "Assembly":
        """From a row for each sighting, and any tables of regions, samples and objects."""
        transects = read_transects(sheet, distances.used, *others)
        _refuse_repeats(sheet, distances, transects)
        return Assembly(sheet, distances, transects, point)

    def find_profiles(self, variables: Iterable[str]) -> None:
        """Group the rows by these covariates."""
        self.variables = tuple(dict.fromkeys(variables))
        codes = [np.zeros(self.kinds.sum(), int)]
        for table in (self.sheet.table, *filter(None, [self.second])):
            for name in self.variables:
                table.refuse(table.missing(name) & self.kinds, name, _MISSING)
                codes.append(value_codes(table, name)[self.kinds])
        self.profiles = np.full(len(self.kinds), -1)
        _, first, self.profiles[self.kinds] = np.unique(
            codes[0] if len(codes) == 1 else np.column_stack(codes),
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        self.rows = np.flatnonzero(self.kinds)[first]

    def add_speed(self, speed: float | str, variables: Sequence[str]) -> None:
        """Find the profiles, and make the log of the speed, a number or a column, a predictor."""
        speed = as_number(speed)
        if isinstance(speed, str):
            self.find_profiles([*variables, speed])
            slow = self.kinds & ~(self.sheet.numbers(speed) > 0)
            self.sheet.refuse(slow, speed, "the speed {} is not above zero. Correct it.")
            term = f"`{speed}`"
        else:
            self.find_profiles(variables)
            term = repr(positive(speed, "speed"))
        self.learn(parse(f"~ 0 + offset(log({term}))", "speed"))

    def learn(self, formula: Formula, crossing: Crossing | None = None) -> None:
        table, cells = crossed(self.sheet.table, crossing or {})
        rows = np.tile(self.kinds, len(table) // len(self.kinds))
        predictor, spec = learn_predictor(formula, table, rows, cells[..., self.rows])
        self.predictors[formula.name], self.specs[formula.name] = predictor, (spec, crossing or {})

    def build(
        self,
        kind: type[Built],
        name: str,
        unit: float,
        variance: EncounterVariance,
        records: Mapping[str, np.ndarray] | None = None,
        multipliers: TableSource | None = None,
        **fields: Any,
    ) -> Built:
        """The model. `records` are the subclass's own, with the sheet's rows on the last axis."""
        distances, transects, used = self.distances, self.transects, self.distances.used
        one_of(variance, "encounter", get_args(EncounterVariance))
        coverage = 2 * np.pi * unit**2 if self.point else 2 * unit
        survey = None if transects is None else transects.survey(coverage, variance)
        listed = None if multipliers is None else read_table(multipliers)
        rates = None if listed is None else self._multipliers(listed)
        by_row = {
            "distance": distances.x,
            "size": self._sizes(),
            "transect": np.zeros(len(used), int) if transects is None else transects.of_row,
            "origin": np.arange(len(used)),
            **(records or {}),
        }
        stored = {key: padded(values[..., used]) for key, values in by_row.items()}
        stored["weight"] = padded(np.ones(used.sum()), 0)
        stored["copies"] = np.ones(1 if transects is None else len(transects.effort))
        stored["extent"] = np.array([distances.left, distances.truncation])
        details = Details(
            name,
            self.sheet,
            transects,
            self.variables,
            self.rows,
            self.specs,
            self.second,
            coverage,
            listed,
        )
        model = kind(
            records=stored,
            profiles=padded(self.profiles, -1) if self.variables else None,  # type: ignore[arg-type]
            predictors=self.predictors,
            survey=survey,
            population=self._population(by_row, survey, rates),
            multipliers=rates,
            left=np.asarray(distances.left),  # type: ignore[arg-type]
            truncation=np.asarray(distances.truncation),  # type: ignore[arg-type]
            point=self.point,
            grouped=self.sheet.has("size"),
            reads_size=fold(self.sheet.name("size")) in map(fold, self.variables),
            truncated=bool(np.isfinite(distances.truncation)),
            info=details.describe(Info(notes=self._notes(), details=details), int(used.sum())),
            **fields,
        )
        sizes = [np.size(p.start) for p in model.parameters().values() if not p.random]
        return model.replace(coefficients=sum(sizes))

    def _notes(self) -> tuple[str, ...]:
        notes = [*self.sheet.table.notes, *self.distances.notes(), *self.notes]
        notes += [note for spec, _ in self.specs.values() for note in spec.notes]
        if self.sheet.has("object") and not self.planned:
            unplaced = np.isnan(self.distances.x) & ~self.sheet.missing("object")
            if count := int(unplaced.sum()):
                first = self.sheet.table.place(int(unplaced.argmax()))
                notes.append(
                    f"Objects without a distance, whose rows count only as effort: {count:,} "
                    f"(the first is in {first})."
                )
        notes += self.sheet.unread("size")
        if self.transects is None:
            unread = self.sheet.unread(EFFORT)
            return (*notes, "There is no column 'Effort', so density is not estimated.", *unread)
        return (*notes, *self.transects.notes())

    def _multipliers(self, table: Table) -> Multipliers:
        if self.transects is None:
            message = (
                "multipliers scale a density, which needs the columns Sample.Label and Effort."
            )
            raise self.sheet.table.error(None, None, message)
        found, notes = read_multipliers(table, self.transects.by_stratum(self.sheet))
        self.notes += notes
        return found

    def _sizes(self) -> np.ndarray:
        if not self.sheet.has("size"):
            return np.ones(len(self.sheet))
        size = self.sheet.numbers("size")
        message = (
            "a group needs a size above zero. Fill it in, with the mean size if it is unknown."
        )
        self.sheet.refuse(self.kinds & ~(size > 0), "size", message)
        return size

    def _population(
        self, by_row: Mapping[str, np.ndarray], survey: Survey | None, rates: Multipliers | None
    ) -> Population:
        kinds = [by_row[key][self.kinds] for key in ("origin", "transect", "size")]
        row, transect, size = kinds
        given = [name for name in ("Density", "Animals") if self.planned and self.sheet.has(name)]
        if not given:
            capacity = 0 if self.planned else room_for(bucket(len(row)))
            row, transect, size, amount = *map(padded, kinds), padded(np.ones(len(row)), 0)
            return Population(row, transect, size, amount, "sightings", capacity)
        if len(given) > 1 or survey is None:
            message = (
                "a planned survey needs the column 'Effort', and one of 'Density' and 'Animals'."
            )
            raise self.sheet.table.error(None, None, message)
        amount, reach = self.sheet.numbers(given[0]), self.distances.truncation
        self.sheet.refuse(~(amount >= 0), given[0], "give a number that is zero or more.")
        if given == ["Animals"]:
            self.sheet.refuse(amount % 1 > 0, "Animals", "{} is not a whole number of groups.")
            capacity = int(amount.sum())
        else:
            if rates is not None:  # from the animals to the signs that they leave
                amount = amount / np.exp(rates.log_factor())[survey.stratum[transect]]
            area = survey.coverage * (reach**2 / 2 if self.point else reach)
            capacity = room_for(float(amount @ survey.effort[transect] * area))
        return Population(row, transect, size, amount, given[0].lower(), capacity)  # type: ignore[arg-type]


def parse(text: str, name: str) -> Formula:
    formula = Formula.parse(text, name=name)
    if formula.response is not None:
        raise EcojaxError(f"The {name} formula takes no response. Start it with '~'.")
    return formula


def _refuse_repeats(sheet: Sheet, distances: Distances, transects: Transects | None) -> None:
    """An object that is listed twice on a transect would be counted twice."""
    if sheet.has("object"):
        codes = sheet.labels("object", required=False).codes
        keys = pd.DataFrame({"object": codes, "on": 0 if transects is None else transects.of_row})
        listed = (codes >= 0) & distances.used
        sheet.refuse(
            keys[listed].duplicated().reindex(keys.index, fill_value=False).to_numpy(),
            "object",
            "object {} is listed twice on this transect. Give each sighting one row and its own "
            "number. For a row per observer, use distance.mark_recapture.",
        )


def value_codes(table: Table, name: str) -> Int[np.ndarray, " rows"]:
    """A code for each distinct value of a column, whether of numbers or of labels."""
    return pd.factorize(table.select([name]).to_frame().iloc[:, 0])[0]


def crossed(table: Table, crossing: Crossing) -> tuple[Table, Int[np.ndarray, "... rows"]]:
    """The table once for each element of the crossing's columns, and where each row went."""
    if not crossing:
        return table, np.arange(len(table))
    columns = dict(zip(crossing, np.broadcast_arrays(*crossing.values()), strict=True))
    shape = next(iter(columns.values())).shape
    cells = np.arange(np.prod(shape) * len(table)).reshape(*shape, len(table))
    long = table.take(cells.ravel() % len(table))
    return long.assign({n: _column(v.repeat(len(table))) for n, v in columns.items()}), cells


def _column(values: np.ndarray) -> pd.Categorical | np.ndarray:
    """Labels stay a factor in their given order, even if they are 1 and 2."""
    return pd.Categorical(values, pd.unique(values)) if values.dtype.kind == "U" else values


def bucket(count: int) -> int:
    """One of a few lengths, so that data sets of like size share compiled code."""
    step = 2 ** max(4, count.bit_length() - 3)
    return max(1, -(-count // step)) * step


def padded(values: np.ndarray, fill: int | None = None) -> np.ndarray:
    """The last axis lengthened to its bucket, with `fill` or else with the first element."""
    count = values.shape[-1]
    result = np.zeros((*values.shape[:-1], bucket(count)), values.dtype)
    if count:
        result[...] = values[..., :1] if fill is None else fill
    result[..., :count] = values
    return result
