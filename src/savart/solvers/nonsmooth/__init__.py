"""Solvers for bounds, and for penalties that keep jumps and spikes."""
