"""Parts of the command line that its commands share."""
