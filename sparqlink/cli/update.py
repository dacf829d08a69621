"""`sparqlink update`."""

import argparse

from sparqlink.cli.options import add_join_options, add_store, open_engine
from sparqlink.cli.request import add_request, reporting, text_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_request(parser, "UPDATE")
    add_store(parser, required=True)
    add_join_options(parser)


def run(arguments: argparse.Namespace) -> None:
    text = text_of(arguments)
    with open_engine(arguments, create=True) as engine, reporting(engine, arguments) as execution:
        engine.update(text, execution)
