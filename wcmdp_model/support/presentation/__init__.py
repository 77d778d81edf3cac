"""Words, tables and progress bars, for terminals and notebooks."""
