"""The scikit-learn front door: hyperparameter search on top of the ask/tell optimizer."""

from sskw_opt._search.estimator import SSKWSearchCV

__all__ = ["SSKWSearchCV"]
