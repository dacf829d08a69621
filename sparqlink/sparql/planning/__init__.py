"""From a query to a plan, by its text alone."""
