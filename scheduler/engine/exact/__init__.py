"""The same rules as an OR-Tools CP-SAT model."""
