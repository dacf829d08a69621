"""`sparqlink update`."""

import argparse

from sparqlink.cli.options import add_join_options, add_store, reach_store
from sparqlink.cli.request import add_request, print_remarks, print_warning, text_of
from sparqlink.cli.signals import ending_on_signals
from sparqlink.sparql.request import read_request


def configure(parser: argparse.ArgumentParser) -> None:
    add_request(parser, "UPDATE")
    add_store(parser, required=True)
    add_join_options(parser)


def run(arguments: argparse.Namespace) -> None:
    request = read_request(text_of(arguments.text), update=True)
    with reach_store(arguments, create=True) as store, ending_on_signals():
        store.execution.on_warning = print_warning
        with store.readable() as engine:
            engine.warn_of_absences(request, store.execution)
        store.update(request.text)
    print_remarks(store.execution)
