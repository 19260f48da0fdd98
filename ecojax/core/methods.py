"""A model's bound method, in a form that `jax.jit` can take."""

from collections.abc import Callable

import jax


@jax.tree_util.register_pytree_node_class
class Method:
    """A pytree, like Equinox's own, whose hash would be that of the model's arrays and so fail."""

    def __init__(self, function: Callable[..., object], model: object) -> None:
        self.__func__, self.__self__ = function, model
        self.__name__, self.__doc__ = getattr(function, "__name__", "method"), function.__doc__

    def __call__(self, /, *arguments: object, **options: object) -> object:
        return self.__func__(self.__self__, *arguments, **options)

    @property
    def __wrapped__(self) -> Callable[..., object]:
        return self.__func__.__get__(self.__self__)

    def __eq__(self, other: object) -> bool:
        same_function = isinstance(other, Method) and other.__func__ is self.__func__
        return same_function and other.__self__ is self.__self__  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash((self.__func__, id(self.__self__)))

    def __repr__(self) -> str:
        return f"<method {self.__name__} of {type(self.__self__).__name__}>"

    def tree_flatten(self) -> tuple[tuple[object], Callable[..., object]]:
        return (self.__self__,), self.__func__

    @classmethod
    def tree_unflatten(cls, function: Callable[..., object], children: tuple[object]) -> "Method":
        return cls(function, *children)
