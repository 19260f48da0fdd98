"""The programs of a function whose arguments hold a user's code, by what that code computes."""

import hashlib
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import jax
from jaxtyping import PyTree

from ecojax.core.code_digests import Watch, array_state
from ecojax.core.interrupts import PolledLock

# By their text, so that an edit which changes no computation compiles nothing.
_EXECUTABLES: WeakValueDictionary[bytes, Any] = WeakValueDictionary()


class Program(NamedTuple):
    """An executable of flat arrays, and the structure of its results."""

    executable: Any
    results: PyTree
    calls_back: bool  # whether it runs Python

    def __call__(self, *dynamic: PyTree) -> PyTree:
        return self.results.unflatten(self.executable(*jax.tree.leaves(dynamic)))


class Versions:
    """For one structure of arguments, a program for each state of the user's code."""

    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._programs: dict[tuple[bytes, ...], Program] = {}
        self._lock = PolledLock()
        self._version: tuple[bytes, ...] = ()
        self._calling_back = 0  # calls under way

    def program(self, make: Callable[[], Program]) -> Callable[..., PyTree]:
        with self._lock:
            if not self._calling_back:
                self._version = self._watch.version()
            if self._version not in self._programs:
                with self._watch.tracing():
                    self._programs[self._version] = make()
            program = self._programs[self._version]
        if program.calls_back:
            return partial(self._run, program)
        return program  # type: ignore[return-value]

    def _run(self, program: Program, *dynamic: PyTree) -> PyTree:
        """What a callback changes, such as a list of its calls, is no edit."""
        with self._lock:
            self._calling_back += 1
        try:
            results = jax.block_until_ready(program(*dynamic))
            jax.effects_barrier()
            return results
        finally:
            with self._lock:
                self._calling_back -= 1
                self._watch.unedited_since(self._version)


def traced_anew(
    function: Callable[..., PyTree],
    arguments: tuple[PyTree, ...],
    static: tuple[int, ...],
    options: dict[str, str | int | bool],
) -> Program:
    """The program for these arguments, which takes those that are not `static`."""
    leaves, tree = jax.tree.flatten([a for place, a in enumerate(arguments) if place not in static])
    kept = {place: arguments[place] for place in static}
    count, results = len(arguments), []

    def flat(*leaves: PyTree) -> list[PyTree]:
        given = iter(jax.tree.unflatten(tree, leaves))
        outputs, structure = jax.tree.flatten(
            function(*(kept[place] if place in kept else next(given) for place in range(count)))
        )
        results.append(structure)
        return outputs

    flat.__name__ = getattr(function, "__name__", "program")
    # Unused arguments are kept, or one text could stand for programs that take different ones.
    jitted = jax.jit(flat, compiler_options=options, keep_unused=True)
    traced = jitted.trace(*leaves)
    lowered = traced.lower()
    text = lowered.as_text()
    if "callback" in text:  # the text does not say which
        return Program(lowered.compile(), results[-1], True)
    # Nor does it hold the constants that a newer JAX passes as arguments.
    types = traced.jaxpr.in_avals, traced.jaxpr.out_avals
    key = hashlib.sha256(f"{text}{types}{constants_digest([traced])}".encode()).digest()
    if (executable := _EXECUTABLES.get(key)) is None:
        executable = _EXECUTABLES[key] = lowered.compile()
    return Program(executable, results[-1], False)


def constants_digest(traces: Iterable[Any]) -> str:
    """Of the operations and the constants in these traces, wherever their values came from."""
    digest, waiting = hashlib.sha256(), [traced.jaxpr for traced in traces]
    while waiting:
        found = waiting.pop()
        values, jaxpr = list(getattr(found, "consts", ())), getattr(found, "jaxpr", found)
        values += [output.val for output in jaxpr.outvars if hasattr(output, "val")]
        for equation in jaxpr.eqns:
            digest.update(equation.primitive.name.encode())
            values += [given.val for given in equation.invars if hasattr(given, "val")]
            waiting += [part for part in jax.tree.leaves(equation.params) if hasattr(part, "eqns")]
        for value in values:
            # A program reads a `Ref` when it runs, so only its identity matters.
            state = id(value) if isinstance(value, jax.Ref) else array_state(value)
            digest.update(repr(state).encode())
    return digest.hexdigest()
