"""`sparqlink dedupe`."""

import argparse
from pathlib import Path
from typing import Any

from sparqlink.cli.export import add_policies, check_policies
from sparqlink.cli.link import add_shared, link_and_write
from sparqlink.cli.read_options import read_options
from sparqlink.linking.linkage import Linkage
from sparqlink.linking.rows import entity_rows, merged_rows


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="several make one set of entities")
    parser.add_argument("--merged", action="store_true", help="write one record for each entity")
    add_policies(parser)
    add_shared(parser)


def run(arguments: argparse.Namespace) -> None:
    check_policies(arguments)
    linkage = Linkage(arguments.files, read_options(arguments), pooled=True, rule=arguments.rule)

    def rows(format: str) -> Any:
        if arguments.merged:
            return merged_rows(linkage, format, dict(arguments.policy or ()) or None, origins=arguments.origins)
        return entity_rows(linkage, format, with_source=len(arguments.files) > 1)

    link_and_write(linkage, arguments, rows, merged=arguments.merged)
