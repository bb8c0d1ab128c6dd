"""Jobs: read, list, cancel and delete."""
