"""The paper's experiments, on any case."""
