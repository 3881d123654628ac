"""Solvers that factorise or diagonalise."""
