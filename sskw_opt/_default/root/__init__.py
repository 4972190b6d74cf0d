"""The search for a root: a posterior over its place in one variable, Newton's method in more."""
