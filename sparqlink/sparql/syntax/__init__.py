"""Parse SPARQL into a tree that keeps its text, and tell what a part of that tree binds, reads and writes."""
