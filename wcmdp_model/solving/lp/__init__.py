"""The LP in Pyomo, and the solvers that Pyomo drives."""
