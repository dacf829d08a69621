"""The Reconciliation Service API 0.2, with which OpenRefine matches a column. docs/reconciliation.md describes it.

naming    which properties of a graph name its resources
labels    an index of those names
register  the graphs that are offered, and what is known of them between requests
matching  the candidates for a query, their scores, and whether one is a match
preview   the page about one resource
routes    the protocol
"""
