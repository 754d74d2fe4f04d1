"""Starting the server, and who may open it."""
