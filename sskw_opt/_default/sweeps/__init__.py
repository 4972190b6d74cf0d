"""Gradients of many variables, at a cost for each evaluation that is linear in their number."""
