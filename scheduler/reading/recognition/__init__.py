"""Stage 2: sheets to our tables, with our column names and one spelling."""
