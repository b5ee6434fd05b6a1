"""Equilibria at fixed parameter values, and what grows near them: in time, in space and under a delay."""
