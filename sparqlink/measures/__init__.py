"""What each `link:` function means. The planner, the indexes and `custom_functions` all read this one registry."""

from sparqlink.measures.functions import custom_functions
from sparqlink.measures.literals import Literals, Values, number
from sparqlink.measures.measure import Measure
from sparqlink.measures.registry import HELPERS, MEASURES, Helper
from sparqlink.measures.rounding import round12

__all__ = ["HELPERS", "MEASURES", "Helper", "Literals", "Measure", "Values", "custom_functions", "number", "round12"]
