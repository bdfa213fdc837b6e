"""What a daemon knows of its channels, and the folder that keeps it over a restart."""
