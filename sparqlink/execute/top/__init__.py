"""A top-k join: for each row of one side, the k pairs that pass a rule and come first by a score.

It is the threshold algorithm of Fagin, Lotem and Naor ("Optimal aggregation algorithms for middleware"). Each measure
of the score lists a row's nearest partners to some depth, and the whole rule and score are computed on those. No
unlisted partner is nearer in any measure than the last one listed, which bounds its score. A row is finished once its
k-th pair is ahead of that bound; for the others the depth grows, until comparing all their pairs is cheaper.
"""

from sparqlink.execute.top.ranking import Ranked, Ranking, ranked_atoms
from sparqlink.execute.top.search import prefers_threshold, run_top, search_block

__all__ = ["Ranked", "Ranking", "prefers_threshold", "ranked_atoms", "run_top", "search_block"]
