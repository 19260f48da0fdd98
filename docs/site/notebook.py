"""Runs one page's blocks of Python in the working folder, and records what each shows.

python notebook.py FOLDER    reads FOLDER/blocks.json, and writes shown.json and figures there
"""

import ast
import contextlib
import io
import json
import linecache
import os
import sys
import traceback
import types
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

EXPECTED = "# warns"
SAVE = Figure.savefig


def execute(code, name, names):
    """The figures that a block saves, names or leaves. Like a notebook, it prints a last table."""
    figures, value = [], None

    def savefig(figure, path, **options):
        if isinstance(path, str | os.PathLike):
            figures.append(figure)
        SAVE(figure, path, **options)

    Figure.savefig = savefig
    linecache.cache[name] = len(code), None, code.splitlines(keepends=True), name
    for statement in ast.parse(code, name).body:
        before, value = dict(names), None
        if isinstance(statement, ast.Expr):
            value = eval(compile(ast.Expression(statement.value), name, "eval"), names)
        else:
            exec(compile(ast.Module([statement], []), name, "exec"), names)
        named = [new for key, new in names.items() if new is not before.get(key)]
        figures += [one for one in (*named, value) if isinstance(one, Figure)]
    if package_of(value) in ("ecojax", "pandas"):
        print(value)
    return list(dict.fromkeys(figures))


def package_of(value):
    return type(value).__module__.partition(".")[0]


def run(blocks, folder):
    """For each block: its `text`, its `figures`, and the `faults` that must fail the build."""
    sys.modules["__main__"] = page = types.ModuleType("__main__")
    fits = {}
    for number, code in enumerate(blocks, 1):
        with (
            contextlib.redirect_stdout(io.StringIO()) as printed,
            warnings.catch_warnings(record=True) as caught,
        ):
            figures = execute(code, f"block {number}", vars(page))
            files = {f"{number}-{i}.png": figure for i, figure in enumerate(figures, 1)}
            for file, figure in files.items():
                SAVE(figure, folder / file, dpi=130)
        faults = [f"{one.category.__name__}: {one.message}" for one in caught]
        text = "\n".join([*faults, printed.getvalue()]).strip("\n")
        if not fits:  # later fits may show how one fails
            fits = {
                name: one
                for name, one in vars(page).items()
                if package_of(one) == "ecojax" and hasattr(one, "converged")
            }
            faults += [
                f"`{name}` did not converge" for name in fits if not np.all(fits[name].converged)
            ]
        yield {"text": text, "figures": [*files], "faults": [] if EXPECTED in code else faults}


if __name__ == "__main__":
    runner = sys.modules["__main__"]  # kept alive while the page takes its name
    sys.excepthook = traceback.print_exception  # which can quote a block's lines
    folder = Path(sys.argv[1])
    blocks = json.loads((folder / "blocks.json").read_bytes())
    (folder / "shown.json").write_text(json.dumps([*run(blocks, folder)]))
