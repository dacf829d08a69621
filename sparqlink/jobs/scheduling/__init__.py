"""When jobs run, and in which order."""
