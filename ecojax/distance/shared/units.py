"""Units of distance, effort and area."""

from collections.abc import Mapping
from typing import TypeVar

from ecojax.core import EcojaxError, one_of, positive

Given = TypeVar("Given")

_METRES = {
    **dict.fromkeys(("cm", "centimetre", "centimeter"), 0.01),
    **dict.fromkeys(("m", "metre", "meter"), 1.0),
    **dict.fromkeys(("km", "kilometre", "kilometer"), 1000.0),
    **dict.fromkeys(("in", "inch"), 0.0254),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("yd", "yard"), 0.9144),
    **dict.fromkeys(("mi", "mile"), 1609.344),
    **dict.fromkeys(("nmi", "nautical mile"), 1852.0),
}
_SQUARE_METRES = {"ha": 1e4, "hectare": 1e4, "acre": 4046.8564224}
_SQUARES = ("{}2", "{}^2", "{}\N{SUPERSCRIPT TWO}", "square {}")


def conversion(units: Mapping[str, str] | None, factor: float | None, point: bool) -> float:
    """The u for which the covered area is 2 u w L along lines, and pi (u w)^2 L at points."""
    if units is None:
        return 1.0 if factor is None else positive(factor, "convert_units")
    if factor is not None:
        raise EcojaxError("Give either units or convert_units, not both.")
    needed = {"distance", "area"} | (set() if point else {"effort"})
    if not isinstance(units, Mapping) or not needed <= units.keys() <= needed | {"effort"}:
        raise EcojaxError(
            "units must name those of distance, effort and area, as in {'distance': 'm', "
            "'effort': 'km', 'area': 'ha'}. Points need no unit of effort."
        )
    areas = {form.format(name): size**2 for name, size in _METRES.items() for form in _SQUARES}
    distance = _size(units, "distance", _METRES)
    area = _size(units, "area", _SQUARE_METRES | areas)
    return distance / area**0.5 if point else distance * _size(units, "effort", _METRES) / area


def as_number(value: Given) -> Given | float:
    """Text that spells a number as that number, since the command line cannot tell them apart."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _size(units: Mapping[str, str], kind: str, known: Mapping[str, float]) -> float:
    name = str(units[kind]).strip().lower()
    return known[one_of(name.removesuffix("s"), f"The unit of {kind}", known)]
