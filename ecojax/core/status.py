"""How a fit ended. Compiled code carries the position of a status in this list."""

from enum import StrEnum


class Status(StrEnum):
    """The outcome of a fit. Each compares equal to its text."""

    CONVERGED = "converged"
    BOUNDARY = "boundary"
    NOT_IDENTIFIED = "not identified"
    NOT_CONVERGED = "not converged"
    INNER_FAILED = "random effects failed"
    NOT_FINITE = "not finite"
    DEGENERATE = "degenerate"

    @property
    def code(self) -> int:
        return STATUSES.index(self)

    @property
    def at_optimum(self) -> bool:
        """Whether the likelihood reached a meaningful maximum, though it may be flat there."""
        return self in (Status.CONVERGED, Status.BOUNDARY, Status.NOT_IDENTIFIED)


STATUSES = tuple(Status)
