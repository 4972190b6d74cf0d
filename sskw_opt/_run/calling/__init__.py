"""The only caller of the user's function: batches, seeds, workers, failures and Ctrl-C."""
