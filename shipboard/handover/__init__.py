"""Makes a cruise of the files that a ship and an instrument pool hand over."""
