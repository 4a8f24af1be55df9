"""Monte Carlo studies of the estimators, and the paper's own."""

from ndar_bayes.studies.paper import Replication, replicate
from ndar_bayes.studies.study import Study, estimation_study, order_study

__all__ = ["Replication", "Study", "estimation_study", "order_study", "replicate"]
