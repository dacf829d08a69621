"""Run what the docs show. A page's blocks run in order, in one scratch folder."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = sorted(page for pattern in ("*.md", "docs/**/*.md", "functions/*.md") for page in ROOT.glob(pattern))
BLOCK = re.compile(r"^(?:<!-- (not run|output) -->\n)?```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SCHEDULER = "tcp://127.0.0.1:8786"


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    return [found for found in BLOCK.findall(page.read_text(encoding="utf-8")) if found[0] != "not run"]


def script(page):
    """One Python program for the page, so that its Python blocks share their names.

    A block marked `output` is what the block before it has printed.
    """
    lines = ["import contextlib as _contextlib, io as _io, subprocess as _subprocess"]
    for mark, language, code in blocks(page):
        if mark == "output":
            lines.append(f"assert _printed == {code!r}, _printed")
        elif language == "sh":
            lines.append(
                f"_printed = _subprocess.check_output(['bash', '-e', '-o', 'pipefail', '-c', {code!r}], text=True)"
            )
        elif language == "python":
            lines.append(f"with _contextlib.redirect_stdout(_io.StringIO()) as _output: exec({code!r})")
            lines.append("_printed = _output.getvalue()")
    return "\n".join(lines)


@contextmanager
def with_own_cluster(program):
    """The program, with a cluster that is started for it in place of the one that it names."""
    if SCHEDULER not in program:
        yield program
        return
    from distributed import LocalCluster

    from tests.cluster.conftest import LOOPBACK

    with LocalCluster(n_workers=1, **LOOPBACK) as cluster:
        yield program.replace(SCHEDULER, cluster.scheduler_address)
        assert cluster.scheduler.n_tasks


@pytest.mark.parametrize("page", [p for p in PAGES if {"sh", "python"} & {b[1] for b in blocks(p)}], ids=name)
def test_the_commands_and_code_of_a_page_run(page, tmp_path):
    for folder in ("fixtures", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with with_own_cluster(script(page)) as program:
        (tmp_path / "page.py").write_text(program, encoding="utf-8")
        done = subprocess.run(
            [sys.executable, "page.py"], cwd=tmp_path, env=environment, capture_output=True, timeout=240
        )
        assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for file, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!https?:)([^) ]+)\)", page.read_text("utf-8"))
    ):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("recipe, example", [("places", "airports"), ("vocabularies", "vocabularies")])
def test_a_recipe_quotes_the_query_of_its_example(recipe, example):
    (query,) = [code for _, language, code in blocks(ROOT / f"docs/recipes/{recipe}.md") if language == "sparql"]
    assert query in (ROOT / f"examples/{example}/job.toml").read_text(encoding="utf-8")


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [name(page) for page in PAGES if page.parent.name == "docs" and f"({name(page)})" not in readme] == []


def test_the_readme_quotes_the_current_figures():
    def figures(text):
        return set(re.findall(r"\d[\d,]*(?:\.\d+)? (?:m?s|[GM]B)\b|\b\d\.\d+", text))

    quoted = figures((ROOT / "README.md").read_text("utf-8").split("## How it compares")[1].split("\n## ")[0])
    assert quoted
    assert quoted - figures((ROOT / "docs" / "performance.md").read_text("utf-8")) == set()


def test_the_reference_is_what_the_code_gives():
    for path, text in runpy.run_path(str(ROOT / "docs" / "tools" / "reference.py"))["pages"]():
        assert path.read_text(encoding="utf-8") == text, f"{name(path)} is out of date: run `make reference`"
