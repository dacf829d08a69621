"""`sparqlink.arrays`, for the packages that import it from here."""

from sparqlink.arrays import Array, Floats, Positions, lengths, offsets, ranges, run_starts, sort_order

__all__ = ["Array", "Floats", "Positions", "lengths", "offsets", "ranges", "run_starts", "sort_order"]
