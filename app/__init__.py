"""A local web page in which a planner explores a model. It calls only the public interface."""
