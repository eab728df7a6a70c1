"""Multichannel streamer processing: from one straight line of shot gathers to stacks, images and a melt class.

The flow, with each method's science file:

    shot gathers
      prepare   geometry (_geometry_inputs), band-pass, trace editing and f-k filter (_cleaning),
      |         surface-consistent balancing (_balance), the seafloor's time (_horizons)
      +- stack     semblance (_velocity_analysis, _velocities), normal moveout and CMP stack (_moveout)
      |    +- migrate   Stolt migration of a stack (_stolt)
      +- migrate   Kirchhoff prestack time migration (_kirchhoff), parabolic Radon demultiple (_radon),
      |    |       residual moveout and angle gathers (_image_gathers)
      |    +- ava       amplitude against angle of a melt lens (_ava)
      +- redatum   downward continuation to the seafloor (_datuming), for refraction tomography

Read `_preparation.py` first: it is the pass over the shots with which the work on a line begins, and its
`PreparedLine` is what the others take.
Each command's `_job.py` reads and writes the files, and `_quicklook_job.py` runs the whole flow.
`_stack_figure.py` and `_ava_figure.py` draw the figures.

A gather or section is an array with a row for each trace. `along_m` is distance along the line, `offset_m` is from
source to receiver, and times are two-way, in seconds after the shot.
"""
