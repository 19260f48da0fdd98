"""Growth, and the validation of ages."""

__all__: list[str] = []
