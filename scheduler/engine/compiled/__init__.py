"""How kernels are compiled and how they receive their data."""
