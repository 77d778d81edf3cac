"""Warnings for a bound that is true but misleading."""
