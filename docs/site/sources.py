"""Lays out what Sphinx reads: the pages, the files that they link to, and the menu."""

import os
import re
import shutil

CODE_OR_LINK = re.compile(r"(?s:```.*?```)|`[^`\n]*`|\]\(([\w./-]+)(#[^)\s]*)?\)")
LANGUAGES = {".py": "python", ".toml": "toml", ".R": "r"}
IMAGES = (".png", ".svg", ".jpg")
UNLISTED = "---\norphan: true\nnosearch: true\n---\n"


def pages_of(root):
    return [root / "README.md", *sorted(root.glob("docs/*.md"))]


def write(root, folder, outputs, reference):
    """`reference` holds the text of each package's page. A link to nothing is left to Sphinx."""
    shutil.rmtree(folder, ignore_errors=True)
    pages = pages_of(root)
    waiting = [*pages]
    for path in waiting:  # grows as links are followed
        target = folder / place(root, path)
        target.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix in IMAGES:
            shutil.copy(path, target)
            continue
        text = relinked(root, path, waiting)
        text = outputs.added(path, text, folder / "figures") if path in pages else UNLISTED + text
        target.write_text(text + (menu(pages, reference) if path == pages[0] else ""), "utf-8")
    (folder / "reference").mkdir()
    for name, text in reference.items():
        (folder / "reference" / f"{name}.md").write_text(text, "utf-8")


def place(root, path):
    """The README is the home page, and a source file or a folder gets a page that shows it."""
    name = path.relative_to(root).as_posix()
    if path.suffix in (".md", *IMAGES):
        return "index.md" if name == "README.md" else name
    return f"files/{name}.md"


def as_markdown(root, path):
    title = f"# `{path.relative_to(root).as_posix()}`\n\n"
    if path.is_dir():
        files = sorted(one for one in path.iterdir() if not one.name.startswith((".", "__py")))
        return title + "".join(f"- [`{one.name}`]({path.name}/{one.name})\n" for one in files)
    text = path.read_text(encoding="utf-8")
    language = LANGUAGES.get(path.suffix, "text")
    return text if path.suffix == ".md" else f"{title}``````{language}\n{text}``````\n"


def relinked(root, path, waiting):
    def moved(link):
        target = (path.parent / (link[1] or "")).resolve()
        if not (link[1] and target.exists() and target.is_relative_to(root)):
            return link[0]
        if target not in waiting:
            waiting.append(target)
        here = (root / place(root, path)).parent
        route = os.path.relpath(root / place(root, target), here).replace(os.sep, "/")
        return f"]({route}{link[2] or ''})"

    text = as_markdown(root, path)
    return CODE_OR_LINK.sub(moved, text) if path.suffix == ".md" or path.is_dir() else text


def menu(pages, reference):
    """A section for each table of the README's index, and one for the pages that it omits."""
    index = pages[0].read_text(encoding="utf-8").partition("\n## Manual\n")[2]
    left, sections = {f"docs/{page.stem}": None for page in pages[1:]}, {}
    for title, rows in re.findall(r"^\| (.*?) \|.*\n((?:\|.*\n)+)", index, re.MULTILINE):
        named = dict.fromkeys(re.findall(r"\((docs/[\w-]+)\.md", rows))
        sections[title] = [name for name in named if name in left]
        left = {name: None for name in left if name not in named}
    sections |= {"More": [*left], "Reference": [f"reference/{name}" for name in reference]}
    return "".join(
        "\n".join(["\n```{toctree}", ":hidden:", f":caption: {title}", "", *names, "```\n"])
        for title, names in sections.items()
        if names
    )
