"""The kernels' cache, in a copy of the package that holds one small kernel more."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import sparqlink

CALLER = """
from sparqlink.indexes.kernels.callee import answer
from sparqlink.indexes.kernels.compiler import kernel
@kernel
def ask():
    return answer()
"""
CALLEE = """
from sparqlink.indexes.kernels.compiler import inline
@inline
def answer():
    return {}
"""


def test_kernels_are_cached_outside_an_unwritable_package_until_a_callee_changes(tmp_path):
    shutil.copytree(
        Path(sparqlink.__file__).parent, tmp_path / "sparqlink", ignore=shutil.ignore_patterns("__pycache__")
    )
    kernels = tmp_path / "sparqlink" / "indexes" / "kernels"
    (kernels / "__pycache__").touch()  # a file in its way stops even the superuser
    (kernels / "caller.py").write_text(CALLER)
    environment = os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)

    def run(answer):
        (kernels / "callee.py").write_text(CALLEE.format(answer))
        command = [sys.executable, "-c", "from sparqlink.indexes.kernels.caller import ask; print(ask())"]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
        return int(done.stdout), "compiling an index" in done.stderr

    assert [run(1), run(1), run(2)] == [(1, True), (1, False), (2, True)]
    for ending in ("nbi", "nbc"):
        for file in (tmp_path / "cache").rglob(f"*.{ending}"):
            file.write_bytes(b"")
        assert [run(2), run(2)] == [(2, True), (2, False)]


READ_ONLY = """
import os, tempfile
def refuse(*_, **__):
    raise OSError(30, "Read-only file system")
os.replace = tempfile.TemporaryFile = refuse  # permissions would not stop the superuser
"""


def test_a_cache_that_cannot_be_written_is_read_and_fails_no_kernel(tmp_path):
    (tmp_path / "own.py").write_text("from sparqlink.indexes.kernels.compiler import kernel\nask = kernel(lambda: 7)")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path / "user")}

    def run(start):
        command = [sys.executable, "-c", f"{start}\nfrom own import ask; print(ask(), len(ask.stats.cache_hits))"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [run(READ_ONLY), run(""), run(READ_ONLY)] == [["7", "0"], ["7", "0"], ["7", "1"]]


def test_only_what_is_compiled_into_a_kernel_renames_its_cache(tmp_path):
    package = tmp_path / "sparqlink"
    shutil.copytree(Path(sparqlink.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    program = "from sparqlink.indexes.kernels import results as r, tiles as t; print(r._settle, t._search)"

    def names_after(file, old, new):
        (package / file).write_text((package / file).read_text("utf-8").replace(old, new, 1), "utf-8")
        done = subprocess.run(
            [sys.executable, "-Bc", program], cwd=tmp_path, capture_output=True, text=True, check=True
        )
        return re.findall(r"function (\w+)", done.stdout)

    before = names_after("measures/cleaners.py", "", "")
    assert names_after("measures/cleaners.py", "text.lower()", "text.casefold()") == before
    settle, search = names_after("measures/points.py", "6371.0088", "6371.0")
    assert settle == before[0] and search != before[1]
    assert names_after("measures/rounding.py", "lost > 0", "lost >= 0")[0] != settle


IMPATIENT = """
import gc, sys, threading
from sparqlink import join
from sparqlink.indexes import compiling as module
module._PATIENCE = 0.001  # however fast the machine
names = [f"{n * 7919 % 100_000:05}" for n in range(5000)]
def index():
    print(join(names, names, "levenshtein", 0).stats.index)
with module.compiling.sparingly():
    join([(1, 2)], [(1, 2)], "euclidean", 1, index="hr3")
    index()
    module.compiling.expect = lambda *chosen: sys.exit(print(chosen[1]))  # to spare the test this compiling
    (server := threading.Thread(target=index)).start()
    server.join()
print(gc.isenabled())
index()
"""


def test_a_command_that_has_compiled_one_index_scans_a_small_join_but_other_work_gets_its_index(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", IMPATIENT], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["scan", "segments", "True", "segments"], done.stderr
    assert re.findall("compiling (.*);", done.stderr) == ["an index for euclidean (hr3)"]


AHEAD = """
import subprocess
from sparqlink import join
from sparqlink.cli import main
from sparqlink.execute import ahead
ahead.cores = lambda: 2
subprocess.Popen.kill = lambda _: None  # so that the command waits for its helper, however fast the machine
sides = 'VALUES (?a ?m) { ("abc" 1) ("abd" 2) } VALUES (?b ?n) { ("abc" 1) ("xyz" 5) }'
rule = "link:euclideanJoin(?m, ?n, 1) && link:jaroJoin(?a, ?b, 0.9)"
main(["query", f"SELECT ?a ?b {{ {sides} FILTER({rule}) }}", "--index", "hr3", "--format", "csv"])
print(len(join(["Zürich"], ["Zurich"], "jaroWinkler", 0.8, index="signatures")))
"""


def test_while_a_command_compiles_one_index_a_helper_compiles_the_others_of_its_query(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", AHEAD], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["a,b", "abc,abc", "1"], done.stderr
    assert re.findall("compiling (.*);", done.stderr) == ["an index for euclidean (hr3)"]
