"""Map projection, sound speed, water rays and bathymetry."""
