"""Other ways to state a problem, each brought to the one form that solvers take."""
