"""The telemetry hub, the live quick look and the web console. Read `_hub.py` first.

_serving.py                         `obsdeck deck`, which starts all the rest
_children.py, _broker.py            The hub's two child processes, one of which is the MQTT broker
_units.py, _mirror.py, _recent.py   What recorders and the shot controller send: statuses, files and live samples
_folder.py, _clocks.py, _ship.py    What is known of the cruise folder, the instruments' clocks and the ship
_look.py, _gathers.py, _store.py    Cutting and picking each shot as it comes; `_finished.py` stands in afterwards
_modelling.py                       The other child process, which runs the quick look's stages on the live picks
_watch.py, _alarms.py               What is an alarm, and which alarms are showing
_actions.py, _stages.py, _edits.py  What a person does: commands, an instrument's stages, and edits of picks
_web.py, _views.py, _guard.py       The HTTP routes, what they send, and who may ask; the page is in static/
"""
