"""Travel times through a given earth."""
