"""The local strategy for few variables: mirrored probes, and a polynomial fitted to them."""
