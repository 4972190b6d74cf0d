"""The local strategy for a function whose noisy gradient the user supplies."""
