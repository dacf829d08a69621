"""Plans as data: typed operators, the rules of their joins, the bounds that a rule implies, and how a plan is printed.

Nothing here reads a store or runs a join.
"""
