"""Start times for batches in a fixed order: the compiled kernel and the OR-Tools LPs."""
