"""The cases and background runs that the app works on."""
