"""Ways to state an objective, and their reduction to the standard form that solvers take."""
