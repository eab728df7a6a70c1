"""Small pieces that every other folder uses: time, errors, warnings, files, names and parts of messages.

Read `_time.py` first, for how instants are held, and then `_errors.py`.
"""
