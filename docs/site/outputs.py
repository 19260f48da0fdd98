"""What each page's Python shows: made by running it, cached, and set under its blocks."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

BLOCK = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NOTEBOOK = Path(__file__).with_name("notebook.py")
LIBRARIES = ("jax", "matplotlib", "numpy", "numpyro", "pandas", "scipy")
MOST_SECONDS = 1800


class Outputs:
    def __init__(self, root, cache):
        self.root, self.cache = root, cache
        self.digest = hashlib.sha256(repr([*map(version, LIBRARIES)]).encode())
        for path in [NOTEBOOK, *sorted([*root.glob("ecojax/**/*"), *root.glob("examples/**/*")])]:
            if path.is_file() and "__pycache__" not in path.parts:
                self.digest.update(path.name.encode() + path.read_bytes())

    def folder(self, page):
        """Its name changes with anything that the page's code could compute from."""
        digest = self.digest.copy()
        digest.update(repr(blocks_of(page)).encode())
        return self.cache / page.stem / digest.hexdigest()[:16]

    def shown(self, page):
        """The record of each block, or nothing if the page has not run as it now is."""
        path = self.folder(page) / "shown.json"
        return json.loads(path.read_bytes()) if path.exists() else []

    def run(self, pages, processes):
        """Runs those that are not in the cache, and returns every fault of them all."""
        with ThreadPoolExecutor(processes) as pool:
            return [fault for faults in pool.map(self._faults, pages) for fault in faults]

    def _faults(self, page):
        if blocks_of(page) and not self.shown(page) and (error := self._run(page)):
            return [f"{page.name} fails:\n{error}"]
        return [
            f"{page.name}, block {number}: {fault}"
            for number, block in enumerate(self.shown(page), 1)
            for fault in block["faults"]
        ]

    def _run(self, page):
        folder, start = self.folder(page), time.monotonic()
        shutil.rmtree(folder.parent, ignore_errors=True)
        folder.mkdir(parents=True)
        (folder / "blocks.json").write_text(json.dumps(blocks_of(page)))
        settings = {"PYTHONPATH": str(self.root), "MPLBACKEND": "agg", "COLUMNS": "100"}
        with tempfile.TemporaryDirectory() as scratch:
            shutil.copytree(self.root / "examples", Path(scratch, "examples"))
            try:
                done = subprocess.run(
                    [sys.executable, "-P", "-X", "utf8", NOTEBOOK, folder],
                    cwd=scratch,
                    env=os.environ | settings,
                    capture_output=True,
                    encoding="utf-8",
                    timeout=MOST_SECONDS,
                )
            except subprocess.TimeoutExpired:
                return f"It ran for over {MOST_SECONDS} s."
        print(f"Ran {page.name} in {time.monotonic() - start:.0f} s", flush=True)
        return None if self.shown(page) else f"{done.stderr}Exit status {done.returncode}."

    def added(self, page, text, figures):
        """The text with the output under each block. The images are copied into `figures`."""
        records, folder = iter(self.shown(page)), self.folder(page)

        def with_output(block):
            parts, record = [block[0]], next(records, None)
            if record and record["text"]:
                parts.append(f"````{{code-block}} text\n:class: output\n\n{record['text']}\n````")
            for file in record["figures"] if record else ():
                figures.mkdir(parents=True, exist_ok=True)
                copy = shutil.copy(folder / file, figures / f"{page.stem}-{file}")
                parts.append(f"![A figure from the code above](/{figures.name}/{copy.name})")
            return "\n\n".join(parts) + "\n"

        return BLOCK.sub(with_output, text)


def blocks_of(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))
