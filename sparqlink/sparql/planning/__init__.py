"""Run the joins of a query on a store, and put their rows in place. `execute.rewrite` is the way in."""
