"""The executor behind `join`, `nearest`, queries, jobs and the learner.

`executor` runs a plan's operators. A similarity join goes from columns to arrays in `inputs`, chooses what to search
by in `strategy`, and finds its pairs in `join` or `top`, on this machine's threads or in blocks on a `cluster`.
"""
