"""Tables as people write them, in text files and workbooks, and the plain CSV that obsdeck writes.

Read `_table.py` first: it tells how a file passes through the other modules.
"""
