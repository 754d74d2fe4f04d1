"""Gets a first valid plan for a search to start from, and settles what becomes of lots that cannot have one."""
