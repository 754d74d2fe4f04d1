"""Files to tables to a case; the samples and the generator."""
