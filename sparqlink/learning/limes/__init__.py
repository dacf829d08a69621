"""LIMES configurations, turned into jobs."""

from sparqlink.learning.limes.translation import Translation, translate

__all__ = ["Translation", "translate"]
