"""Run the benchmarks of docs/performance.md one after another, each in a process of its own: `make bench`.

It fails on a wrong answer, and only states a missed target.
`--plot` redraws the papers' picture too. The benchmarks of jobs, the server, learning and scaling take longer or need
more, and that page gives their commands.
"""

import subprocess
import sys
from pathlib import Path

COMMANDS = (
    ["-m", "benchmarks.joins"],
    ["-m", "benchmarks.nearest"],
    ["-m", "benchmarks.papers", *sys.argv[1:]],
    ["benchmarks/queries.py"],
    ["-m", "benchmarks.sums"],
)

if __name__ == "__main__":
    root = Path(__file__).parent.parent
    statuses = [subprocess.run([sys.executable, *command], cwd=root, check=False).returncode for command in COMMANDS]
    sys.exit(any(statuses))
