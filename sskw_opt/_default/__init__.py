"""The default method: a table of transitions, its phases, and their models."""
