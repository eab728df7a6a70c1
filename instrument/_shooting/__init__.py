"""The shot controller, which gives a commercial firing system its timing and its permission to fire.

Read `_machine.py` first: its transition table is the specification. Then read `_controller.py`, which runs it.

The state machine   _machine, _controller, _commands (what only the operator may do), _schedule (when, at what power)
The interlocks      _interlocks lists them all, and draws on:
                    _box_link                                 the firing box
                    _altitude, _depths, _reckoning            the source's height above the seafloor
                    _navigation, _track, _recorders, _earth   the source's position, and its distance from each recorder
The records         _ledger (the state that the journal gives), _logbook (when entries are written),
                    _shot_entries and _shot_time (what is recorded of a shot), _shots_table
The program         _session (`obsdeck shoot`), _terminal, _keyboard, _view, _remote, _reporting (telemetry), _dry_box
`obsdeck check`     _unchecked_sensors
"""
