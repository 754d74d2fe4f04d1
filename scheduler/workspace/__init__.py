"""The SQLite store and background runs."""
