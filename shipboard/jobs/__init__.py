"""What every job shares. A job is a public function of `shipboard`: it reads files, writes files and returns a summary.

Read `_output.py` first, since every job is built round its `output` block.

Inputs
    _gather_inputs.py       reads gathers, and sorts their files by station
    _gather_headers.py      puts the user's tables in place of a gather's headers
    _ocean_inputs.py        the sound-speed profile and the seafloor
    _travel_time_inputs.py  the picks, geometry and ocean that a travel-time inversion starts from
    _grid_inputs.py         places shots and stations on a 2-D or 3-D model
    _spread_inputs.py       places shots and stations over the flat seafloor of a 1-D model
Outputs
    _output.py              the output folder and its summary.json
    _parts.py               keeps the parts of a job whose inputs have not changed
    _findings.py            a summary's results, as sentences
    _report.py              the HTML report, from the template report.html
Figures
    _figure.py              the style and colours of all figures
    _map_figure.py          the map of stations and shots
    _map_nodes.py           the nodes of a gridded map, which _grid_figure.py draws
    _residual_figure.py     travel-time residuals
"""
