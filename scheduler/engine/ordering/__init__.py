"""Anneals the order of whole convoys of lots, where setups or tight QTLs make a plan a matter of sequence."""
