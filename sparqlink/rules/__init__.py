"""A rule's tree, its necessary conditions, its plan and its evaluation on columns. There is no SPARQL text here."""
