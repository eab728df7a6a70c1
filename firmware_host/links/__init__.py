"""Input and output: the ports, and the loop that connects them to logic that does no I/O itself.

Read `_program.py` first for that logic's interface, and then `_link.py` for the loop.
"""
