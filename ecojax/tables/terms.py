"""From the tree of a formula to its terms: fixed, offset, random, smooth, series and fields."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb

from ecojax.tables import limits
from ecojax.tables.functions import bind, columns_in_arithmetic, columns_read
from ecojax.tables.special_terms import (
    FieldTerm,
    SeriesTerm,
    SmoothTerm,
    field_term,
    series_term,
    smooth_term,
)
from ecojax.tables.syntax import FormulaError, Node

Term = tuple[Node, ...]  # variables multiplied together
_CROSSING = ("+", "-", "*", ":", "/", "%in%")


@dataclass(frozen=True)
class FixedTerms:
    """The terms of one design matrix, in R's order."""

    intercept: bool
    terms: tuple[Term, ...]

    @property
    def variables(self) -> tuple[Node, ...]:
        return tuple(dict.fromkeys(variable for term in self.terms for variable in term))

    @property
    def columns(self) -> list[str]:
        return [name for variable in self.variables for name in columns_read(variable)]


@dataclass(frozen=True)
class RandomTerm:
    """`(effects | groups)`. The nested `(1 | a/b)` is two of these, for a and for a:b."""

    effects: FixedTerms
    groups: tuple[str, ...]
    correlated: bool

    @property
    def name(self) -> str:
        return ":".join(self.groups)


@dataclass(frozen=True)
class Terms:
    """The right-hand side of a formula. Each kind of special term has a field here."""

    fixed: FixedTerms
    offsets: tuple[Node, ...]
    random: tuple[RandomTerm, ...]
    smooths: tuple[SmoothTerm, ...]
    series: tuple[SeriesTerm, ...]
    fields: tuple[FieldTerm, ...] = ()
    complete: tuple[str, ...] = ()  # columns that a fitted row must have, and that have no effect

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        """The columns read, apart from those that only say which effect a row has."""
        names = self.fixed.columns
        names += [name for offset in self.offsets for name in columns_in_arithmetic(offset)]
        names += [name for term in self.random for name in term.effects.columns]
        names += [name for term in self.smooths for name in term.columns]
        names += [name for term in self.fields for name in term.columns]
        return tuple(dict.fromkeys(names))

    @cached_property
    def grouping_columns(self) -> tuple[str, ...]:
        names = [name for term in self.random for name in term.groups]
        return tuple(dict.fromkeys(names + [name for term in self.series for name in term.columns]))

    @property
    def has_effects(self) -> bool:
        return bool(self.random or self.smooths or self.series or self.fields)


def collect_terms(tree: Node) -> Terms:
    """Sort the summands of a right-hand side by kind, and check each."""
    ordinary, offsets, random, smooths, series, fields = [], [], [], [], [], []
    complete: list[str] = []
    for added, node in _summands(tree):
        inner = node.unbracketed()
        if added and inner.is_call("offset"):
            offsets.append(bind(inner)["x"])
        elif added and node.kind == "brackets" and inner.is_operator("|", "||"):
            random += _random_terms(inner)
        elif added and inner.is_call("s"):
            smooths.append(smooth_term(inner))
        elif added and inner.is_call("ar"):
            series.append(series_term(inner))
        elif added and inner.is_call("field"):
            fields.append(field_term(inner))
        elif added and inner.is_call("complete"):
            if any(argument.kind != "name" for argument in inner.arguments):
                raise FormulaError(f"{inner.text} takes the names of columns, and nothing else.")
            complete += [argument.value for argument in inner.arguments]
        else:
            ordinary.append((added, node))
    names = [term.label for term in smooths] + [term.name for term in series]
    names += [term.name for term in fields]
    for name in (name for name in names if names.count(name) > 1):
        raise FormulaError(f"{name} is there twice. Remove one.")
    terms = Terms(
        _fixed_terms(ordinary, [term for smooth in smooths for term in smooth.unpenalised]),
        tuple(dict.fromkeys(offsets)),
        tuple(dict.fromkeys(random)),
        tuple(smooths),
        tuple(series),
        tuple(fields),
        tuple(complete),
    )
    _ = terms.covariates  # finding them checks every expression
    return terms


def without_offsets(tree: Node) -> str:
    """The text of a right-hand side, less its offsets."""
    kept = [part for part in _summands(tree) if not part[1].unbracketed().is_call("offset")]
    text = " ".join(f"{'+' if added else '-'} {node.text}" for added, node in kept)
    return f"~ {text.removeprefix('+ ') or 1}"


def _summands(node: Node, *, added: bool = True) -> Iterator[tuple[bool, Node]]:
    """The parts of a sum from left to right, each with whether it is added or removed."""
    inner = node.unbracketed()
    if not (inner.is_operator("+", "-") or inner.is_operator("+", "-", operands=1)):
        yield added, node
        return
    *left, right = inner.arguments
    if left:
        yield from _summands(left[0], added=added)
    added = added == (inner.value == "+")
    if _removes_terms(right):  # in a + (b - a), the removal stays inside its brackets
        yield added, right
    else:
        yield from _summands(right, added=added)


def _removes_terms(node: Node) -> bool:
    node = node.unbracketed()
    if node.kind != "operator" or node.value not in ("+", "-"):
        return False
    removes = node.value == "-" and node.arguments[-1].unbracketed().kind != "number"
    return removes or any(map(_removes_terms, node.arguments))


def _fixed_terms(summands: list[tuple[bool, Node]], implied: Sequence[Term] = ()) -> FixedTerms:
    intercept = True
    variables: dict[Node, int] = {}
    terms: list[frozenset[int]] = []
    for added, node in summands:
        if node.unbracketed().text in ("0", "1"):
            intercept = added == (node.unbracketed().text == "1")
            continue
        expanded = _expand(node, variables)
        if added:
            terms = list(dict.fromkeys(terms + expanded))
            _check_count(len(terms))
        elif set(terms).isdisjoint(expanded):
            raise FormulaError(
                f"'- {node.text}' removes a term that is not there. To subtract, use I(a - b)."
            )
        else:
            terms = [term for term in terms if term not in expanded]
    terms += [frozenset(variables.setdefault(v, len(variables)) for v in term) for term in implied]
    nodes = list(variables)
    ordered = sorted(dict.fromkeys(terms), key=len)
    return FixedTerms(intercept, tuple(tuple(nodes[i] for i in sorted(term)) for term in ordered))


def _expand(node: Node, variables: dict[Node, int]) -> list[frozenset[int]]:
    """The terms of one summand, as sets of positions in `variables`, to which it adds."""
    return _outlined_terms(_outline(node, variables)[0])


def _outlined_terms(outline: str) -> list[frozenset[int]]:
    if outline[1:].isdigit():
        return [frozenset([int(outline[1:])])]
    # Importing formulaic loads SciPy's sparse matrices, which plain sums need not wait for.
    from formulaic.parser import DefaultFormulaParser

    terms = DefaultFormulaParser(include_intercept=False).get_terms(outline).root
    return [frozenset(int(factor.expr[1:]) for factor in term.factors) for term in terms]


def _outline(node: Node, variables: dict[Node, int]) -> tuple[str, int]:
    """`node` with v0, v1, ... for its variables, and a bound on the terms it expands to.

    This is all that formulaic sees, so no text of the user's can reach its Python evaluator.
    """
    node = node.unbracketed()
    if node.kind in ("name", "call", "string"):
        if not columns_read(node):
            raise FormulaError(f"{node.text} uses no column. Remove it.")
        return f"v{variables.setdefault(node, len(variables))}", 1
    if node.is_operator(*_CROSSING):
        left, n = _outline(node.arguments[0], variables)
        right, m = _outline(node.arguments[1], variables)
        if node.value == "%in%":  # formulaic would add the outer terms too, which R does not
            outer = sorted(frozenset().union(*_outlined_terms(right)))
            return f"({':'.join([left, *(f'v{i}' for i in outer)])})", n
        count = _check_count({"*": n + m + n * m, ":": n * m}.get(node.value, n + m))
        outline = f"({left} {node.value} {right})"
        if node.value == "-" and not _outlined_terms(outline):
            raise FormulaError(f"{node.text} leaves no term. Remove it.")
        return outline, count
    if node.is_operator("^") and node.arguments[1].text in map(str, range(1, 100)):
        base, n = _outline(node.arguments[0], variables)
        if n == 1:
            raise FormulaError(f"{node.text} crosses a term with itself. Write I({node.text}).")
        order = min(int(node.arguments[1].text), n)
        count = _check_count(sum(comb(n, k) for k in range(1, order + 1)))
        # One crossing at a time drops repeats as it goes; formulaic's power makes n^order terms.
        if len(base) * order > limits.FORMULA_CHARACTERS:
            raise FormulaError(f"{node.text} is too large to expand. Use a lower power.")
        return f"({':'.join([base] * order)})", count
    if node.is_operator("|", "||"):
        raise FormulaError(f"add a random term in brackets of its own, as in x + ({node.text}).")
    if node.is_operator("~") or node.is_operator("~", operands=1):
        raise FormulaError("it has more than one ~. Give each predictor its own formula.")
    raise FormulaError(f"{node.text} is not a term. Put arithmetic inside I(), as in I(x / 100).")


def _check_count(terms: int) -> int:
    if terms > limits.FORMULA_TERMS:
        raise FormulaError(
            f"it expands to over {limits.FORMULA_TERMS:,} terms. Use fewer interactions."
        )
    return terms


def _random_terms(bar: Node) -> list[RandomTerm]:
    effects = _fixed_terms(list(_summands(bar.arguments[0])))
    if not effects.intercept and not effects.terms:
        raise FormulaError(f"({bar.text}) has no effects. Write 1 before the bar for an intercept.")
    return [RandomTerm(effects, groups, bar.value == "|") for groups in _groups(bar.arguments[1])]


def _groups(node: Node) -> list[tuple[str, ...]]:
    node = node.unbracketed()
    if node.kind == "name":
        return [(node.value,)]
    if node.is_call("factor", "as.factor"):
        return _groups(bind(node)["x"])
    if node.is_operator(":", "/"):
        outer, inner = map(_groups, node.arguments)
        within = [tuple(dict.fromkeys(outer[-1] + groups)) for groups in inner]
        if node.value == "/":
            return outer + within
        if len(outer) == 1:
            return within
    raise FormulaError(f"rows cannot be grouped by {node.text}. After the bar put g, a:b or a/b.")
