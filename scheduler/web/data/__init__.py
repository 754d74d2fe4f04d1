"""Getting a case in, and correcting it."""
