"""A simulated floor with random run times and failures, and the policies that run it."""
