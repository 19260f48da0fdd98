"""Reads the text of a program that XLA compiled for a GPU, and counts the work that it asks for."""

import re
from collections import defaultdict
from typing import NamedTuple

# These only name or order buffers, or end what another instruction began.
FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
FREE |= {"after-all", "add-dependency"}
TRANSFERS = {"infeed", "outfeed", "send", "recv"}
HOST_MEMORY = "S(5)"  # in the layout of an array that lies on the host

_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%\S+ = (.*?) ([a-z][a-z-]*)\(")
_CALLED = re.compile(r"\b(body|condition|to_apply|\w+_computations?)=(\{[^}]*\}|%[^\s,]+)")


class Work(NamedTuple):
    launches: int = 0
    round_trips: int = 0  # times that the device waits for the host
    open_loops: int = 0  # counted for one trip, so that the other figures are lower bounds

    def plus(self, other, times=1):
        return Work(*(ours + times * theirs for ours, theirs in zip(self, other, strict=True)))


class Instruction(NamedTuple):
    operation: str
    called: dict  # lists of computations, by their role
    trips: int | None  # of a loop, if XLA knows them
    origin: str  # JAX's name stack
    on_host: bool


class Program:
    def __init__(self, text):
        self.computations = defaultdict(list)
        for line in text.splitlines():
            if heading := re.match(r"(ENTRY )?%(\S+) .*\{$", line):
                name = heading[2]
                if heading[1]:
                    self.entry = name
            elif found := _INSTRUCTION.match(line):
                self.computations[name].append(_instruction(line, *found.groups()))

    def whole(self):
        return self._work([self.entry])

    def one_trip(self, scope):
        """Of the loop that repeats the code in this `jax.named_scope`. None if there is none."""
        loops = [
            step
            for steps in self.computations.values()
            for step in steps
            if step.operation == "while" and scope not in step.origin
        ]
        # XLA may lift some of the scope's code into an outer loop, so the most of it decides.
        loop = max(loops, key=lambda loop: self._held(loop, scope), default=None)
        return self._trip(loop) if loop and self._held(loop, scope) else None

    def _held(self, outer, scope):
        """How many of its instructions come from the scope, not looking within further loops."""
        steps = (step for name in _all_called(outer) for step in self.computations[name])
        return sum(
            (scope in step.origin) + (step.operation != "while" and self._held(step, scope))
            for step in steps
        )

    def _trip(self, loop):
        body = self._work(loop.called["body"])
        if loop.trips is not None:  # the host counts them itself, and skips the condition
            return body
        return body.plus(self._work(loop.called["condition"])).plus(Work(round_trips=1))

    def _work(self, names):
        total = Work()
        for step in (step for name in names for step in self.computations[name]):
            if step.operation == "while" and step.trips is None:
                total = total.plus(self._trip(step)).plus(Work(open_loops=1))
            elif step.operation == "while":
                total = total.plus(self._trip(step), step.trips)
            elif step.operation == "conditional":
                longest = max(self._work([name]) for name in _all_called(step))
                total = total.plus(longest).plus(Work(round_trips=1))
            elif step.operation == "call":
                total = total.plus(self._work(_all_called(step)))
            elif step.operation not in FREE and not step.operation.endswith("-done"):
                total = total.plus(Work(1, int(step.on_host)))
        return total


def _instruction(line, result, operation):
    called = {}
    if operation in ("while", "conditional", "call"):
        called = {role: re.findall(r"%([^\s,}]+)", names) for role, names in _CALLED.findall(line)}
    trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
    origin = re.search(r'op_name="([^"]*)"', line)
    on_host = operation in TRANSFERS or (operation.startswith("copy") and HOST_MEMORY in result)
    return Instruction(
        operation, called, trips and int(trips[1]), origin[1] if origin else "", on_host
    )


def _all_called(step):
    return [name for names in step.called.values() for name in names]
