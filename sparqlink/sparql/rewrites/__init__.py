"""Changes to a query that keep its answers. They look at the text alone, never at the store."""
