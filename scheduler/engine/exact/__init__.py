"""What can be proved: the same rules as an OR-Tools CP-SAT model, and a lower bound."""
