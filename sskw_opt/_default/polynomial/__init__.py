"""The default gradient strategy: antithetic probes, and a local polynomial fitted to them."""
