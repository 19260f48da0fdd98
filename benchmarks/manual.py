"""Runs the Python code of the README and the manual, which takes too long for the tests.

python benchmarks/manual.py [PAGE.md ...]
"""

import contextlib
import io
import re
import sys
import tempfile
import traceback
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def runs(page):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        try:
            exec(compile(code, page.name, "exec"), {"__name__": "manual"})
        except Exception:
            traceback.print_exc(-3)
            return False
    return True


if __name__ == "__main__":
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    failed = [
        page.name
        for page in pages or [ROOT / "README.md", *ROOT.glob("docs/*.md")]
        if not runs(page)
    ]
    sys.exit(f"These pages fail: {', '.join(failed)}" if failed else 0)
