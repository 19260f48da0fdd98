"""The five classifiers, as scikit-learn provides them."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from ecojax.core import EcojaxError, checked_seed, one_of, whole_number
from ecojax.landcover.shared.libraries import require

METHODS = ("cart", "bagging", "boosting", "random_forest", "svm")

Methods: TypeAlias = str | Sequence[str] | Mapping[str, Any]


class Classifier(Protocol):
    """As in scikit-learn."""

    def fit(self, features: np.ndarray, classes: np.ndarray, /) -> Self: ...

    def predict(self, features: np.ndarray, /) -> np.ndarray: ...


def chosen_classifiers(methods: Methods, trees: int, seed: int) -> dict[str, Classifier]:
    """Untrained classifiers by name. A mapping may hold any of scikit-learn's."""
    require("sklearn")
    known = _standard(whole_number(trees, "trees", most=100_000), checked_seed(seed) % 2**32)
    if not isinstance(methods, Mapping):
        methods = {name: name for name in ([methods] if isinstance(methods, str) else methods)}
    if not methods:
        raise EcojaxError(f"methods is empty. Choose from: {', '.join(METHODS)}.")
    return {
        name: method if hasattr(method, "fit") else known[one_of(method, "methods", METHODS)]
        for name, method in methods.items()
    }


def trained(
    name: str,
    classifier: Classifier,
    features: Float[np.ndarray, "samples features"],
    classes: Int[np.ndarray, " samples"],
) -> Classifier:
    from sklearn.base import clone

    try:
        return clone(classifier).fit(features, classes)
    except ValueError as error:
        raise EcojaxError(
            f"{name} cannot be trained on these {len(classes)} samples ({error}). "
            "Label more points of each class, or leave it out of methods."
        ) from error


def _standard(trees: int, seed: int) -> dict[str, Classifier]:
    from sklearn.ensemble import AdaBoostClassifier, RandomForestClassifier
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import SVC
    from sklearn.tree import DecisionTreeClassifier

    # Boosting stops at the first tree without errors, so its trees must not be grown in full.
    tree = DecisionTreeClassifier(min_samples_leaf=3, random_state=seed)
    return {
        "cart": tree,
        # A forest that may split on every feature is bagging, and trains faster than that class.
        "bagging": RandomForestClassifier(trees, max_features=None, random_state=seed),
        "boosting": AdaBoostClassifier(tree, n_estimators=trees, random_state=seed),
        "random_forest": RandomForestClassifier(trees, random_state=seed),
        "svm": make_pipeline(StandardScaler(), SVC(C=10)),
    }
