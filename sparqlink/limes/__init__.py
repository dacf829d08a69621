"""LIMES configurations, turned into jobs."""

from sparqlink.limes.translation import Translation, translate

__all__ = ["Translation", "translate"]
