"""Rows outside the store: dictionary-encoded columns of RDF terms in flat buffers, which can be saved and mapped."""

from sparqlink.storage.columns.table import AnyColumn, Column, Numbers, Table
from sparqlink.storage.columns.terms import Terms

__all__ = ["AnyColumn", "Column", "Numbers", "Table", "Terms"]
