"""The search under noisy constraints, which the function measures along with its value."""
