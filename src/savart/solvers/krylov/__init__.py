"""Solvers that iterate: conjugate gradients and the hybrids."""
