"""Matching spellings to names, and matrices with names on both margins."""

import numpy as np
import pytest

from ecojax import EcojaxError
from ecojax.tables import read_table
from ecojax.tables.named_matrix import read_matrix
from ecojax.tables.names import Names, letters


@pytest.fixture
def table(tmp_path):
    def read(text):
        (tmp_path / "matrix.csv").write_text(text)
        return read_table(tmp_path / "matrix.csv")

    return read


def test_case_and_spacing_do_not_count_but_punctuation_does_unless_asked():
    known = ["Homo sapiens", "a:b", "y1.11"]
    assert [Names(known).find(n) for n in ("homo_Sapiens", "A : B", "Y1_11")] == [0, 1, 2]
    assert [Names(known).find(n) for n in ("ab", "y11.1")] == [None, None]
    assert Names(["Cod (adult)"], letters).find("cod..adult.") == 0


def test_an_exact_match_wins_and_an_ambiguous_one_is_refused():
    names = Names(["Cod 1", "Cod 1+"], letters)
    assert [names.find(name) for name in ("Cod 1", "Cod 1+", "Cod.1.")] == [0, 1, None]
    with pytest.raises(EcojaxError, match=r"diet: 'Cod.1.' matches more .* 'Cod 1', 'Cod 1\+'"):
        names.locate("Cod.1.", "group", "diet")
    with pytest.raises(EcojaxError, match=r"diet: there is no group 'Cod 2'. Did you mean"):
        names.locate("Cod 2", "group", "diet")


def test_adding_keeps_the_first_spelling():
    names = Names(["ab", "a b"])
    assert [names.add(name) for name in ("a b", "Oak", "oak", "AB", "AB")] == [1, 2, 2, 3, 3]
    assert names.spellings == ["ab", "a b", "Oak", "AB"]


def test_a_matrix_is_put_in_the_order_of_its_rows(table):
    matrix = read_matrix(table("map,B,a,all\na,1,2,3\nall,4,2,6\nb,3,,3\n"))
    square = matrix.without(["all"]).squared("class", "")
    np.testing.assert_array_equal(square.cells, [[2, 1], [np.nan, 3]])
    with pytest.raises(EcojaxError, match="row 4, column 'B': b by B is 3"):
        square.refuse(square.cells > 2, "{row} by {column} is {value:g}.")


def test_a_square_may_leave_out_the_names_of_its_rows(table):
    assert list(read_matrix(table("a,b\n0,1\n2,0\n")).labels) == ["a", "b"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("map,a,b\na,1,2\nc,3,4\n", "row 3, column 'map': the class 'c' has no column"),
        ("map,a,b,c\na,1,2,0\nb,3,4,1\n", "column 'c': this class has no row"),
        ("map,ab,c\nab,1,2\na b,3,4\nc,1,1\n", "row 3, column 'map': a b has two rows"),
        ("map,a b,a.b\nab,1,2\n", "matches more than one column"),
        ("map,a,b\na,1,2\n,3,4\n", "row 3, column 'map': the name is missing"),
        ("map,a,b\na,x,2\nb,y,4\n", "numbers in 'a'"),
    ],
)
def test_faulty_matrices_are_refused(table, text, message):
    with pytest.raises(EcojaxError, match=message):
        read_matrix(table(text)).squared("class", "")
