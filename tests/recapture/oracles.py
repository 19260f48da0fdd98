"""The probability of a history, as a sum over every path of states."""

from itertools import pairwise, product

import numpy as np


def enumerated(y, survival, transition, capture, assignment=None, initial=None):
    """Arguments are those of `multistate_recapture` for one animal, with all their axes."""
    states = np.shape(survival)[1]
    first, dead = int(np.argmax(np.nan_to_num(y) > 0)), states
    records = assignment if assignment is not None else [np.eye(states)] * len(y)
    total = 0.0
    for path in product(range(states + 1), repeat=len(y) - first):
        if path[0] == dead:
            continue
        chance = records[first][path[0]][int(y[first]) - 1]
        chance *= 1 if initial is None else initial[path[0]]
        for step, (old, new) in enumerate(pairwise(path), first):
            if old == dead:
                chance *= new == dead
            elif new == dead:
                chance *= 1 - survival[step][old]
            else:
                chance *= survival[step][old] * transition[step][old][new]
            caught = 0 if new == dead else capture[step][new]
            if (record := y[step + 1]) == 0:
                chance *= 1 - caught
            elif record > 0:
                chance *= caught and caught * records[step + 1][new][int(record) - 1]
        total += chance
    return total


def one_state(y, survival, capture):
    column = [np.broadcast_to(rates, len(y) - 1)[:, None] for rates in (survival, capture)]
    return enumerated(y, column[0], np.ones((len(y), 1, 1)), column[1])


def decoded(text, records="1"):
    return np.array([np.nan if mark == "." else f"0{records}".index(mark) for mark in text], float)


def every_history(occasions, records="1"):
    """Those with a capture before the last occasion."""
    texts = map("".join, product(f"0{records}", repeat=occasions))
    return [text for text in texts if text[:-1].strip("0")]
