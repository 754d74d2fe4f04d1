"""What the pages share, the login, and starting the server."""
