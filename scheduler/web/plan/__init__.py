"""Making a plan, showing it, and changing it by hand."""
