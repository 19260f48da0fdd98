"""Builds the conventional model from a Distance flat file."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args

from ecojax.core import EcojaxError
from ecojax.core.arguments import one_of, whole_number
from ecojax.distance.conventional.model import Conventional
from ecojax.distance.shared.assembly import Assembly, parse, refuse_repeats
from ecojax.distance.shared.columns import Sheet
from ecojax.distance.shared.distances import read_distances
from ecojax.distance.shared.survey import EncounterVariance
from ecojax.distance.shared.transects import read_transects
from ecojax.distance.shared.units import conversion
from ecojax.inference import constructor
from ecojax.likelihoods.sightings.keys import Key, Series
from ecojax.tables import Formula, Table, TableSource, read_table

TABLES = ("data", "regions", "samples", "objects")


@constructor("distance.conventional", tables=TABLES)
def conventional(
    data: TableSource,
    *,
    key: Key = "half_normal",
    truncation: float | str | None = None,
    left: float = 0,
    scale: str = "~1",
    transect: Literal["line", "point"] = "line",
    adjustment: Series | None = None,
    orders: Sequence[int] | None = None,
    scaled_by: Literal["width", "sigma"] = "width",
    monotone: bool = False,
    cutpoints: Sequence[float] | None = None,
    units: Mapping[str, str] | None = None,
    convert_units: float | None = None,
    encounter: EncounterVariance | None = None,
    columns: Mapping[str, str] | None = None,
    regions: TableSource | None = None,
    samples: TableSource | None = None,
    objects: TableSource | None = None,
) -> Conventional:
    """Line or point transects with one observer, who misses nothing at distance zero.

    Args:
        data: A Distance flat file: Region.Label, Area, Sample.Label, Effort, distance, and any
            size and covariates. A transect without sightings has one row with no distance.
        key: The shape of the detection function.
        truncation: The largest distance to use, or a share to discard such as "5%". By default
            every sighting is used.
        left: The smallest distance to use.
        scale: A formula for log sigma.
        transect: Whether the samplers are lines or points.
        adjustment: A series that multiplies the key.
        orders: The orders of its terms. The default is the lowest one usual for the key.
        scaled_by: What divides distance in those terms: the truncation distance, or sigma.
        monotone: Keep an adjusted function from rising with distance.
        cutpoints: The edges of bins, to analyse the distances as grouped.
        units: Those of distance, effort and area, as in {"distance": "m", "effort": "km",
            "area": "ha"}. By default the three agree.
        convert_units: The conversion factor of the Distance package, in place of units.
        encounter: The estimator of encounter-rate variance: R2 for lines and P2 for points.
        columns: Your names for the standard columns, as in {"distance": "perp"}.
        regions: A table of Region.Label and Area, if the data lack them.
        samples: A table of Region.Label, Sample.Label and Effort, if the data lack them.
        objects: A table of object, Region.Label and Sample.Label, if the data lack them.
    """
    one_of(key, "key", get_args(Key))
    point = one_of(transect, "transect", ("line", "point")) == "point"
    formula = scale_formula(scale, key)
    sheet = Sheet.of(read_table(data), columns)
    if cutpoints is None:
        sheet = sheet.over(sheet.table.noting(sheet.unread("distbegin")))
    distances = read_distances(
        sheet, truncation, left=left, cutpoints=cutpoints, point=point, binnable=True
    )
    transects = read_transects(sheet, distances.used, *tables(regions, samples, objects))
    refuse_repeats(sheet, distances, transects)
    assembly = Assembly(sheet, distances, transects, point)
    assembly.find_profiles(formula.variables)
    if key != "uniform":
        assembly.learn(formula)
    if point and (zeros := int((distances.x[distances.used] == 0).sum())):
        assembly.notes.append(
            f"Distances of zero, whose constant log(x) is left out of the likelihood: {zeros}."
        )
    terms = adjustment_fields(key, adjustment, orders, scaled_by, monotone)
    name = f"{transect.capitalize()} transects, {key.replace('_', '-')} key"
    name += f" with {adjustment} adjustments" if adjustment else ""
    return assembly.build(
        Conventional,
        name + ("" if distances.cutpoints is None else ", binned"),
        conversion(units, convert_units, point),
        encounter or ("P2" if point else "R2"),
        key=key,
        cutpoints=distances.cutpoints,
        **terms,
    )


def tables(*sources: TableSource | None) -> list[Table | None]:
    return [None if source is None else read_table(source) for source in sources]


def scale_formula(scale: str, key: str) -> Formula:
    formula = parse(scale, "scale")
    if key == "uniform" and formula.variables:
        raise EcojaxError("The uniform key has no scale. Use another key for covariates.")
    if any(name.casefold() == "distance" for name in formula.variables):
        raise EcojaxError("The key already depends on distance. Remove it from the scale formula.")
    return formula


def adjustment_fields(
    key: str, series: str | None, orders: Sequence[int] | None, scaled_by: str, monotone: bool
) -> dict[str, Any]:
    by_sigma = one_of(scaled_by, "scaled_by", ("width", "sigma")) == "sigma"
    if series is None:
        if orders is not None:
            raise EcojaxError("orders needs a series. Add adjustment='cosine', for instance.")
        return {}
    one_of(series, "adjustment", get_args(Series))
    if by_sigma and key == "uniform":
        raise EcojaxError("The uniform key has no sigma. Use scaled_by='width'.")
    if orders is None:
        orders = [(1 if series == "cosine" else 2) * (1 if key == "uniform" else 2)]
    listed = orders if hasattr(orders, "__iter__") else [orders]
    chosen = sorted(whole_number(order, "Each of orders", most=20) for order in listed)
    if not chosen or len(set(chosen)) < len(chosen):
        raise EcojaxError(f"orders must list each order once, as [2, 3] does, not {orders!r}.")
    if series != "cosine" and any(order % 2 for order in chosen):
        raise EcojaxError(f"The {series} series takes even orders, such as [4, 6], not {orders!r}.")
    return {
        "series": series,
        "orders": tuple(chosen),
        "scaled_by_sigma": by_sigma,
        "monotone": bool(monotone),
    }
