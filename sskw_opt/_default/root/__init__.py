"""The level and the slope of a function with several outputs, and Newton steps to its root."""
