"""A Gaussian-process model of the whole box, for budgets too small for local regression."""
