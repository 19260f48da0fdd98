"""Parsing formulas, before any data are seen."""

import string
from itertools import product

import pytest
from formulaic.parser import DefaultFormulaParser
from hypothesis import given
from hypothesis import strategies as st

from ecojax import EcojaxError
from ecojax.tables import Formula
from tests.tables.support import refusal, seeded


def parse(text):
    return Formula.parse(text, name="detection")


def terms(fixed):
    names = [":".join(variable.text for variable in term) for term in fixed.terms]
    return " ".join(["1"] * fixed.intercept + names)


EXPANSIONS = {
    "~ 1": "1",
    "~ 0": "",
    "a + b + a": "1 a b",
    "~ a - 1": "a",
    "~ -1 + a": "a",
    "~ 0 + a + 1": "1 a",
    "~ a:b + c": "1 c a:b",
    "~ b + a:b": "1 b b:a",
    "~ a*b*c": "1 a b c a:b a:c b:c a:b:c",
    "~ a*b*c - a:b:c": "1 a b c a:b a:c b:c",
    "~ (a + b + c)^2": "1 a b c a:b a:c b:c",
    "~ (a + b):(c + d)": "1 a:c a:d b:c b:d",
    "~ a/b/c": "1 a a:b a:b:c",
    "~ (a + b)/c": "1 a b a:b:c",
    "~ a + b %in% a": "1 a a:b",
    "~ b %in% a": "1 b:a",
    "~ (a + b) %in% (c + d)": "1 a:c:d b:c:d",
    "~ a + (b - a)": "1 a b",
}


@pytest.mark.parametrize("text", EXPANSIONS)
def test_terms_expand_in_the_order_of_r(text):
    assert terms(parse(text).terms.fixed) == EXPANSIONS[text]


def test_response_and_variables():
    formula = parse("count ~ log(`sea depth`)*標高 + offset(log(effort)) + (wind | site)")
    assert formula.response == "count"
    assert formula.variables == ("sea depth", "標高", "effort", "wind", "site")
    assert parse("~ x").response is None


def test_characters_that_word_processors_substitute():
    assert terms(parse("\uff5e a \u2212 1").terms.fixed) == "a"
    assert parse("~ I(habitat == \u201cwet\u201d)").variables == ("habitat",)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(1 | a)", [("1", "a", True)]),
        ("(x || a)", [("1 x", "a", False)]),
        ("(0 + x | a:b)", [("x", "a:b", True)]),
        ("(1 | a/b/c)", [("1", "a", True), ("1", "a:b", True), ("1", "a:b:c", True)]),
    ],
)
def test_random_terms(text, expected):
    formula = parse(f"~ z + {text}")
    assert [(terms(t.effects), t.name, t.correlated) for t in formula.random] == expected
    assert terms(formula.terms.fixed) == "1 z"


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("", "must be text"),
        (None, "must be text"),
        ("~ a +", "ends too soon"),
        ("~ (a", "ends too soon"),
        ("~ sea depth", "backticks"),
        ("~ `a", "never closed"),
        ("~ .", "Name each column"),
        ("~ date ~ elev", "more than one ~"),
        ("log(y) ~ x", "response must be a column"),
        ("~ elev^2", "Write I(elev^2)"),
        ("~ elev/100", "inside I()"),
        ("~ a - b", "I(a - b)"),
        ("~ (a - a)/b", "leaves no term"),
        ("~ sqr(x)", "Did you mean 'sqrt'?"),
        ("~ poly(x)", "Write poly(x, degree, raw=...)"),
        ("~ poly(x, 1.5)", "whole number"),
        ("~ scale(x, center=3)", "center=TRUE"),
        ("~ relevel(f, ref=wet)", 'ref="wet"'),
        ("~ a:offset(x)", "term of its own"),
        ("~ log(2)", "uses no column"),
        ("~ x + 1 | g", "brackets of its own"),
        ("~ (0 | g)", "no effects"),
        ("~ (1 | log(g))", "cannot be grouped"),
    ],
)
def test_mistakes_name_the_formula_and_the_remedy(text, remedy):
    message = refusal(parse, text)
    assert "detection formula" in message
    assert remedy in message


@pytest.mark.parametrize(
    "code",
    ["print(x)", "I(eval('x'))", "np.log(x)", "{x + 1}", "I(x[0])", "I((lambda: x)())", "x; y"],
)
def test_python_is_refused(code):
    assert refusal(parse, f"~ {code}").startswith("In the detection formula")


def test_formulaic_sees_no_text_of_the_user(monkeypatch):
    seen, get_terms = [], DefaultFormulaParser.get_terms

    def recording(self, text):
        seen.append(text)
        return get_terms(self, text)

    monkeypatch.setattr(DefaultFormulaParser, "get_terms", recording)
    assert parse("~ `print(1)` * log(depth)").variables == ("print(1)", "depth")
    assert seen == ["(v0 * v1)"]


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("x" * 5001, "5,000 characters"),
        ("(" * 40 + "x" + ")" * 40, "nested over 30"),
        ("+".join(["x"] * 300), "over 200 operators"),
        ("*".join(f"x{i}" for i in range(40)), "over 1,000 terms"),
        ("(" + "+".join(f"x{i}" for i in range(40)) + ")^9", "over 1,000 terms"),
    ],
    ids=["length", "nesting", "chain", "crossing", "power"],
)
def test_size_limits(text, limit):
    assert limit in refusal(parse, text)


def combine(left, operator, right):
    """Wilkinson and Rogers' (1973) algebra, on pairs of a text and its set of terms."""
    a, b = left[1], right[1]
    crossed = {one | other for one, other in product(a, b)}
    nested = {term.union(*a) for term in b}
    result = {"+": a | b, ":": crossed, "*": a | b | crossed, "/": a | nested}[operator]
    return f"({left[0]} {operator} {right[0]})", result


@seeded(150)
@given(
    st.recursive(
        st.sampled_from("abcde").map(lambda name: (name, {frozenset(name)})),
        lambda inner: st.builds(combine, inner, st.sampled_from("+:*/"), inner),
        max_leaves=7,
    )
)
def test_expansion_follows_the_algebra_of_terms(case):
    text, expected = case
    found = [frozenset(node.text for node in term) for term in parse(text).terms.fixed.terms]
    assert set(found) == expected
    assert [len(term) for term in found] == sorted(map(len, expected))


PIECES = "a b 0 1 2 ~ + - * / : ^ | || ( ) ( ) , = == ! %in% ` 'w' I( log( poly( factor( offset("


@seeded(400)
@given(
    st.text(string.printable + "é森²", max_size=12)
    | st.lists(st.sampled_from(PIECES.split()), max_size=9).map(" ".join)
)
def test_any_text_gives_a_formula_or_a_message(text):
    try:
        outcome = all(name in text for name in parse(text).variables)
    except EcojaxError as error:
        outcome = "detection formula" in str(error)
    assert outcome
