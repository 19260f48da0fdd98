"""The syntax of smooths, `s()`, latent autoregressions, `ar()`, and spatial fields, `field()`."""

from dataclasses import dataclass

from ecojax.tables import limits
from ecojax.tables.functions import bind, columns_in_arithmetic, columns_read, switch
from ecojax.tables.syntax import FormulaError, Node

_SMOOTH_OPTIONS = ("k", "bs", "period", "by")
_BASES = {
    "re": "For a random effect, write (1 | group).",
    "cp": 'For a cyclic smooth, write bs="cc".',
}


@dataclass(frozen=True)
class SmoothTerm:
    """`s(x)` or `s(x, y)`. `size` is k, and `period` is None if it is the range of the data."""

    arguments: tuple[Node, ...]
    size: int | None
    cyclic: bool
    period: float | None
    by: Node | None

    @property
    def name(self) -> str:
        return f"s({','.join(node.text for node in self.arguments)})"

    @property
    def label(self) -> str:
        return self.name if self.by is None else f"{self.name}:{self.by.text}"

    @property
    def columns(self) -> list[str]:
        names = [name for node in self.arguments for name in columns_in_arithmetic(node)]
        return names + ([] if self.by is None else columns_read(self.by))

    @property
    def unpenalised(self) -> list[tuple[Node, ...]]:
        """The fixed terms that make up the part of the smooth that has no curvature."""
        by = () if self.by is None else (self.by,)
        straight = [] if self.cyclic else [(node, *by) for node in self.arguments]
        return [by, *straight] if by else straight


@dataclass(frozen=True)
class SeriesTerm:
    """`ar(time, order)`, with an independent series for each level of `by`."""

    time: str
    order: int
    by: str | None

    @property
    def name(self) -> str:
        return f"ar({self.time})" if self.by is None else f"ar({self.time}|{self.by})"

    @property
    def columns(self) -> list[str]:
        return [self.time] if self.by is None else [self.time, self.by]


@dataclass(frozen=True)
class FieldTerm:
    """`field(x, y)`. Over `time` it is an AR(1), unless its times are `independent`."""

    arguments: tuple[Node, Node]
    edge: float | None
    anisotropic: bool
    time: str | None
    independent: bool

    @property
    def name(self) -> str:
        times = [] if self.time is None else [self.time]
        return f"field({','.join([*(node.text for node in self.arguments), *times])})"

    @property
    def coordinates(self) -> list[str]:
        names = (name for node in self.arguments for name in columns_in_arithmetic(node))
        return list(dict.fromkeys(names))

    @property
    def columns(self) -> list[str]:
        return self.coordinates + ([] if self.time is None else [self.time])


def smooth_term(call: Node) -> SmoothTerm:
    arguments = tuple(node.unbracketed() for node in call.arguments if node.kind != "keyword")
    options = {node.value: node.arguments[0] for node in call.arguments if node.kind == "keyword"}
    distinct = len(set(arguments)) + len(options) == len(call.arguments)
    if not (distinct and 1 <= len(arguments) <= 2 and set(options) <= set(_SMOOTH_OPTIONS)):
        raise FormulaError(
            f"{call.text} has the wrong arguments. Write s(x) or s(x, y), with any of "
            'k=10, bs="cc", period=12 and by=group.'
        )
    for node in arguments:
        if not columns_in_arithmetic(node):
            raise FormulaError(f"{node.text} in {call.text} uses no column. For a size, write k=.")
    basis = options["bs"].value if "bs" in options else None
    if basis not in (None, "tp", "cc"):
        remedy = _BASES.get(str(basis), 'Leave it out for a thin-plate spline, or write bs="cc".')
        raise FormulaError(f"there is no basis {options['bs'].text}. {remedy}")
    cyclic = basis == "cc" or "period" in options
    if cyclic and (len(arguments) > 1 or basis == "tp"):
        raise FormulaError(f"{call.text} cannot be cyclic. Write s(x, period=...) of one column.")
    size = _size(call, options.get("k"), least=len(arguments) + 2)
    period = _period(call, options["period"]) if "period" in options else None
    if "by" in options and not columns_read(options["by"]):
        raise FormulaError(f"by= in {call.text} must name a column.")
    return SmoothTerm(arguments, size, cyclic, period, options.get("by"))


def series_term(call: Node) -> SeriesTerm:
    arguments = bind(call)
    order = arguments["order"].text if "order" in arguments else "1"
    if order not in ("1", "2"):
        raise FormulaError(f"the order in {call.text} must be 1 or 2.")
    if any(arguments[name].kind != "name" for name in arguments.keys() & {"time", "by"}):
        raise FormulaError(f"{call.text} takes plain column names, as in ar(day, 1, by=site).")
    by = arguments["by"].value if "by" in arguments else None
    return SeriesTerm(arguments["time"].value, int(order), by)


def field_term(call: Node) -> FieldTerm:
    arguments = bind(call)
    x, y = arguments["x"].unbracketed(), arguments["y"].unbracketed()
    unnamed = [node for node in call.arguments if node.kind != "keyword"]
    if x == y or len(unnamed) > 2 or not all(map(columns_in_arithmetic, (x, y))):
        raise FormulaError(
            f"{call.text} needs two coordinates, and a name for each option. Write field(x, y), "
            "with any of edge=5, anisotropic=TRUE, time=year and independent=TRUE."
        )
    edge, time = arguments.get("edge"), arguments.get("time")
    if edge and not (edge.kind == "number" and 0 < float(edge.value) < float("inf")):
        raise FormulaError(f"the edge in {call.text} must be a number above 0, as in edge=5.")
    if time and time.kind != "name":
        raise FormulaError(f"time= in {call.text} takes a plain column name, as in time=year.")
    if (independent := switch(arguments, "independent", default=False)) and not time:
        raise FormulaError(f"independent= in {call.text} is about times. Give time= too.")
    return FieldTerm(
        (x, y),
        float(edge.value) if edge else None,
        switch(arguments, "anisotropic", default=False),
        time.value if time else None,
        independent,
    )


def _size(call: Node, node: Node | None, least: int) -> int | None:
    if node is None:
        return None
    if node.text not in map(str, range(least, limits.SMOOTH_SIZE + 1)):
        raise FormulaError(
            f"k in {call.text} must be a whole number from {least} to {limits.SMOOTH_SIZE}."
        )
    return int(node.text)


def _period(call: Node, node: Node) -> float:
    if node.kind != "number" or not 0 < float(node.value) < float("inf"):
        raise FormulaError(f"the period in {call.text} must be a number above 0, as in period=12.")
    return float(node.value)
