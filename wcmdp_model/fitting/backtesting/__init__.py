"""Fit on the early part of a log, and set the forecast beside what happened."""
