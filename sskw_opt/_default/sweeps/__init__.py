"""The local strategy for many variables: sweeps of mirrored pairs along orthogonal directions."""
