"""Stage 1: files to sheets of text."""
