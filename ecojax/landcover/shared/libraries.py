"""The libraries of the `landcover` extra, which are imported only by the calls that need them."""

import importlib

from ecojax.core import EcojaxError

_DISTRIBUTIONS = {"rasterio": "rasterio", "skimage": "scikit-image", "sklearn": "scikit-learn"}


def require(*modules: str) -> None:
    for module in modules:
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise EcojaxError(
                f"This needs {_DISTRIBUTIONS[module]}, which cannot be imported ({error}). Install "
                "the landcover extra with `pip install '.[landcover]'` in ecojax's folder, or run "
                f"`pip install {' '.join(_DISTRIBUTIONS.values())}`."
            ) from error
