"""The algorithms that choose tools, batches and their order."""
