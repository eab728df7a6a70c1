"""Files of velocity models and of maps. Read `_model_file.py` first: it writes and reads a tomography's `model.nc`.

- `_netcdf_grid`: the NetCDF layout that models and maps share.
- `_tomo2d`: the velocity mesh of the program tomo2d.
- `_profile_table`: a 1-D elastic profile.
- `_moveout_tables`: a streamer line's stacking velocities and mutes.
"""
