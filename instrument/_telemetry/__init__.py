"""What a recorder or the shot controller says to the ship over MQTT, and how it takes commands.

Read `_uplink.py` first: it is the link, which both programs use. docs/telemetry.md specifies the messages.

_forwarder   which bytes of the archive and the journals the ship still lacks (store and forward)
_orders      which commands are acted on
_attendant   the recorder with telemetry: its status, and the commands start, stop, configure and sync
_vitals      what that status says about the digitizer and each channel
"""
