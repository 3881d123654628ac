"""Approximate inverses of KᵀK + λLᵀL."""
