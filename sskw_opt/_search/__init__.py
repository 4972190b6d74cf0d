"""Hyperparameter search: `estimator` is the door for scikit-learn.

This file imports nothing, so that Optuna's sampler can use the space and the proposals without
loading scikit-learn.
"""
