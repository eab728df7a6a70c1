"""Clock correction, cutting shots out of the archive, and filters."""
