"""Other packages' constructors, which they declare as entry points."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ecojax.core import EcojaxError, listing

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUP = "ecojax.models"


class PluginWarning(UserWarning):
    """An installed model cannot be used. The others can."""


def installed() -> dict[str, list["EntryPoint"]]:
    """The entry points by the name of their constructor. None of them is imported."""
    # This reads every installed package's metadata, so a built-in model never asks.
    from importlib.metadata import entry_points

    found: dict[str, list[EntryPoint]] = {}
    for point in entry_points(group=GROUP):
        found.setdefault(point.name, []).append(point)
    return found


def load(points: Sequence["EntryPoint"]) -> object:
    """What the entry points of one name lead to."""
    point, *duplicates = points
    if duplicates:
        raise broken(points, "several packages give that name. Uninstall all but one.")
    try:
        return point.load()
    except (Exception, SystemExit) as error:  # another package's import can raise anything
        cause = f"{type(error).__name__}: {error}".rstrip(".")
        remedy = "Repair, upgrade or uninstall the package."
        raise broken(points, f"importing {point.value} failed ({cause}). {remedy}") from error


def broken(points: Sequence["EntryPoint"], reason: str) -> EcojaxError:
    packages = listing(sorted(point.dist.name for point in points if point.dist))
    return EcojaxError(f"The entry point '{points[0].name}' of {packages} cannot be used: {reason}")
