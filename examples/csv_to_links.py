"""Two CSV files in, one file of links out: python examples/csv_to_links.py [links.csv]"""

import sys
from pathlib import Path

from sparqlink import Job, LinkStore

job = Job.from_file(Path(__file__).parent / "museums" / "job.toml")
output = sys.argv[1] if len(sys.argv) > 1 else "links.csv"  # or .ttl, .nt.gz, .sssom.tsv

with LinkStore() as store:
    store.materialize(job)
    print(f"wrote {store.export(job.graph, output)} links to {output}")
