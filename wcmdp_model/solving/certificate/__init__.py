"""Prove by weak duality that a solver's answer is optimal."""
