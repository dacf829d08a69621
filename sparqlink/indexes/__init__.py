"""Exact indexes on arrays: values in, and out come the pairs within a threshold, or the k nearest.

Nothing here knows of RDF. Numba is imported only by `kernels`, and that only when a compiled index is built.
"""
