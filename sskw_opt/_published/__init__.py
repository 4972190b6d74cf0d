"""The methods of the papers: gradient estimators, a phase machine, and recipes."""
