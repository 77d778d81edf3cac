"""Run work on other threads and processes, and keep it open to Ctrl-C."""
