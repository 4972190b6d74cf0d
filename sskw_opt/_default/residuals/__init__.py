"""The goal of least squares: the least norm of the mean of a noisy vector."""
