"""The recorder, which takes a digitizer's samples to a miniSEED archive, and the deck jobs around it.

Read `_recorder.py` first: it follows a block of samples from the port to the disk.

Recording       _recorder, _window (scheduled start and stop), _health (state-of-health channels), _log (the journal)
Storage         _keeper (buffering and gaps), _store (spool and archive), _bookmark (what a restart must know)
Clock jumps     _jumps, and _arrivals for digitizers that do not report their clock
Before launch   _sync (comparison with GPS), _deck_test, _sent_settings (settings sent from the console)
After recovery  _offload, _copying
"""
