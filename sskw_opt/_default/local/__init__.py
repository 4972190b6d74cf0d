"""The local phase: Newton steps on the gradient and curvature that a strategy supplies."""
