"""The generated cases, and their generators."""
