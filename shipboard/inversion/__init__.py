"""Earth models from travel times."""
