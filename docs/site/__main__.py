"""Runs the manual's Python, and builds the site. Any fault or warning fails the build."""

import argparse
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

from docs.site import reference, sources
from docs.site.outputs import Outputs

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]


def build(root, out, package, pages, processes=2):
    """Returns the faults. The site is built in spite of them, so that one run finds them all."""
    outputs = Outputs(root, out / "cache")
    faults = outputs.run(pages, processes)
    written = {one.__name__: reference.page_of(one) for one in reference.packages(package)}
    sources.write(root, out / "sources", outputs, written)
    shutil.rmtree(out / "site", ignore_errors=True)
    folders = ["--conf-dir", HERE, "--doctree-dir", out / "sources" / ".trees"]
    if build_main(["-W", "-q", *map(str, [*folders, out / "sources", out / "site"])]):
        faults.append("Sphinx gave the warnings above.")
    return faults


def main():
    pages = {page.stem: page for page in sources.pages_of(ROOT)}
    parser = argparse.ArgumentParser("python -m docs.site", description=__doc__)
    parser.add_argument(
        "--only",
        nargs="*",
        choices=pages,
        default=pages,
        metavar="PAGE",
        help="run only these, such as README or occupancy; the rest show any output in the cache",
    )
    parser.add_argument("--processes", type=int, default=2, help="how many pages run at once")
    options = parser.parse_args()

    import ecojax

    chosen = [pages[name] for name in dict.fromkeys(options.only)]
    if faults := build(ROOT, ROOT / "build", ecojax, chosen, options.processes):
        sys.exit("\n\n".join(faults))
    print(f"Open {ROOT / 'build' / 'site' / 'index.html'}")


if __name__ == "__main__":
    main()
