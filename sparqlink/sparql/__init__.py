"""Read a query, split a group into sides, and splice the answer back."""
