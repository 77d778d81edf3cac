"""Estimate transition probabilities. Nothing here reads a file."""
