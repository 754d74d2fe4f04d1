"""Planning again from a point in time, around the work that has already started."""
