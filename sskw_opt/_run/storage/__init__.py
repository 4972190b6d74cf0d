"""Checkpoints: a lasting layer of plain data, and a disposable snapshot of the method."""
