"""Stage 3: tables to a case."""
