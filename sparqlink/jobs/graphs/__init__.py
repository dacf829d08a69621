"""The graphs that jobs keep in a store: how each is read, and how they are written in one transaction."""
