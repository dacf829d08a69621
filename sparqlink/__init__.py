"""Exact, indexed link discovery in SPARQL, on the Oxigraph triple store."""
