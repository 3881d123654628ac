"""What is worked out after a solve: diagnostics, the posterior variance, and plots."""
