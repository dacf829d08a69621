"""From two data sets to a good rule: evaluate links, match properties, and learn a job."""

from sparqlink.learning.evaluation import Evaluation, evaluate
from sparqlink.learning.learned import Learned
from sparqlink.learning.learner import learn, learn_from_store
from sparqlink.learning.matching import match_graphs
from sparqlink.learning.rule import Rule

__all__ = ["Evaluation", "Learned", "Rule", "evaluate", "learn", "learn_from_store", "match_graphs"]
