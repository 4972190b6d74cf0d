"""Noise, robust weights, failures and designs: the statistics that the models share."""
