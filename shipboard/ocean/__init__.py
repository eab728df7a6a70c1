"""The water column and the seafloor.

- `_sound_speed`: a profile of sound speed against depth. Read it first.
- `_casts`: cleans a logged cast into such a profile, and extends it to the seafloor.
- `_rays`: exact travel times of rays through the profile.
- `_seafloor`: the seafloor's depth at any point of the map, from a grid, from soundings or from the stations.
"""
