"""UTC and position from a GPS receiver. Read `_gps.py` first; `_nmea.py` decodes and checks the sentences for it."""
