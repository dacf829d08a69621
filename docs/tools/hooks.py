"""MkDocs hooks that turn pages written to be read as plain files into a site.

The README becomes the home page, and the files outside docs/ that pages link to are copied in.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
OUTSIDE = ("README.md", "CHANGELOG.md", "functions/*.md", "fixtures/airports/README.md", "examples/*.py")
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)# ]+")


def place_in_site(path):
    return "index.md" if path == "README.md" else path.removeprefix("docs/")


def on_files(files, config):
    for pattern in OUTSIDE:
        for path in sorted(ROOT.glob(pattern)):
            place = place_in_site(path.relative_to(ROOT).as_posix())
            files.append(File.generated(config, place, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    folder = Path(page.file.abs_src_path).parent.relative_to(ROOT).as_posix()

    def relink(link):
        target = place_in_site(posixpath.normpath(posixpath.join(folder, link[0])))
        return posixpath.relpath(target, posixpath.dirname(page.file.src_uri) or ".")

    def unescape(row):
        """In a table, GitHub needs a backslash before a bar in code, and MkDocs would show it."""
        return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])

    return re.sub(r"^\|.*", unescape, LINK.sub(relink, markdown), flags=re.MULTILINE)
