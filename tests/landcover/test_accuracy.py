import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from ecojax import EcojaxError, landcover
from tests.drawing import texts

# Table 3 of Mochizuki and Murakami (2016), with its margins.
PUBLISHED = """\
,bamboo,bare,broadleaf,cedar,paddy,pine,road,urban,Total,User's accuracy
bamboo,67,1,4,3,0,12,0,1,88,0.76
bare,12,64,3,0,2,0,11,8,100,0.64
broadleaf,6,0,78,2,0,7,0,0,93,0.84
cedar,0,0,0,79,0,38,1,6,124,0.64
paddy,0,6,0,2,93,0,0,4,105,0.89
pine,5,0,2,10,0,43,0,1,61,0.70
road,9,21,13,1,4,0,87,12,147,0.59
urban,1,8,0,3,1,0,1,68,82,0.83
Total,100,100,100,100,100,100,100,100,,
Producer's accuracy,0.67,0.64,0.78,0.79,0.93,0.43,0.87,0.68,,
"""
COUNTS = np.array([[30, 9, 1], [2, 14, 6], [5, 0, 41]])


def test_the_published_matrix(tmp_path):
    (tmp_path / "matrix.csv").write_text(PUBLISHED)
    result = landcover.accuracy(tmp_path / "matrix.csv")
    printed = pd.read_csv(tmp_path / "matrix.csv", index_col=0)
    assert result.kappa == pytest.approx(0.684, abs=5e-4)
    assert list(result.classes["users"].round(2)) == list(printed.iloc[:8, -1])
    assert list(result.classes["producers"]) == list(printed.iloc[-1, :8])
    assert "left out: Total, Producer's accuracy, User's accuracy" in repr(result)
    accuracies = result.plot().axes[1]
    assert texts(accuracies.get_yticklabels()) == list(result.classes.index)
    assert texts(accuracies.get_legend().texts) == ["User's", "Producer's"]
    dots = [line.get_xdata() for line in accuracies.lines]
    np.testing.assert_allclose(dots, result.classes[["users", "producers"]].T)


def test_errors_against_finite_differences_and_scipy():
    def kappa(p):
        chance = p.sum(0) @ p.sum(1)
        return (np.trace(p) - chance) / (1 - chance)

    p, steps = COUNTS / COUNTS.sum(), 1e-6 * np.eye(9).reshape(9, 3, 3)
    slope = np.array([kappa(p + step) - kappa(p - step) for step in steps]) / 2e-6
    variance = slope @ (np.diag(p.ravel()) - np.outer(p, p)) @ slope / COUNTS.sum()
    result = landcover.accuracy(COUNTS, level=0.9)
    assert list(result.summary().loc["kappa"][:2]) == pytest.approx([kappa(p), variance**0.5])
    wilson = binomtest(14, 22).proportion_ci(0.9, "wilson")
    assert list(result.classes.loc["2", ["users_lower", "users_upper"]]) == pytest.approx(wilson)


def test_every_layout_gives_the_same_matrix():
    mapped, reference = np.repeat(np.indices((3, 3)).reshape(2, -1), COUNTS.ravel(), axis=1)
    names = np.array(["bog", "heath", "wood"])
    points = pd.DataFrame({"map": names[mapped], "truth": np.char.upper(names[reference])})
    framed = pd.DataFrame(COUNTS, names, names)
    for result in (
        landcover.accuracy(points, mapped="map", reference="truth"),
        landcover.accuracy(pd.crosstab(mapped, reference, margins=True)),
        landcover.accuracy(framed[["wood", "bog", "heath"]]),
        landcover.accuracy(framed.reset_index().iloc[:, ::-1].assign(remarks="checked")),
        landcover.accuracy(framed.T, rows="reference"),
        landcover.accuracy(pd.crosstab(points["truth"], points["map"])),
        landcover.accuracy(framed.rename_axis("truth"), rows="mapped"),
        landcover.accuracy(pd.DataFrame(COUNTS)),
        landcover.accuracy(COUNTS.tolist()),
    ):
        np.testing.assert_array_equal(result.matrix, COUNTS)


def test_what_is_undefined_is_named():
    result = landcover.accuracy([[5, 0], [0, 0]])
    assert np.isnan([result.kappa, result.classes["users"].iloc[1]]).all()
    assert "No point is mapped as 2" in repr(result)
    assert "kappa is not defined" in repr(result)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("map,a,b\na,1,2\nc,3,4\n", "row 3, column 'map': the class 'c' has no column"),
        ("map,a,b,c\na,1,2,0\nb,3,4,1\n", "column 'c': this class has no row"),
        ("map,a,b\na,1,2\nb,0.3,4\n", "row 3, column 'a': 0.3 is not a count"),
        ("map,a,b\na,1,2\nb,3,4\na,1,1\n", "has two rows"),
        ("guess,truth\na,a\nb,a\n", "columns 'mapped' and 'reference'"),
    ],
)
def test_faulty_matrices_are_refused(tmp_path, text, message):
    (tmp_path / "matrix.csv").write_text(text)
    with pytest.raises(EcojaxError, match=message):
        landcover.accuracy(tmp_path / "matrix.csv")


def test_without_the_extra_the_error_says_what_to_install():
    script = """
import sys
sys.modules.update(dict.fromkeys(["rasterio", "skimage", "sklearn"]))
import pandas as pd
from ecojax import EcojaxError, landcover
from ecojax.cli.signatures import Call
from ecojax.inference.recipes import find_constructor
print(landcover.accuracy([[3, 1], [1, 3]]).kappa)
print(Call(find_constructor("landcover.classify")).help().split()[0])
table = pd.DataFrame({"class": ["a", "b"]})
for call, argument in (landcover.segment, "a.tif"), (landcover.compare_classifiers, table):
    try:
        call(argument)
    except EcojaxError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    lines = done.stdout.splitlines()
    assert lines[:2] == ["0.5", "Map"], done.stderr
    assert [line.split(",")[0] for line in lines[2:]] == [
        "This needs rasterio",
        "This needs scikit-learn",
    ]
    assert "pip install '.[landcover]'" in lines[2]
