"""Jobs: link graphs that follow a query, with people's decisions, provenance and a schedule.

A `Job` (job.py) is run by run.py. A run brings its input graphs up to date (inputs/), asks the query for the rows that
may have changed, selects links among the pairs (selection/), and writes the difference in one transaction (graphs/).
A decision (deciding.py) shares the last two steps (revision.py). scheduling/ starts runs when they are due.
"""
