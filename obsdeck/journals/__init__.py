"""Records of what happened, and the messages that carry them: the two ways in which instrument and ship meet.

Read `_journal.py` first, for the append-only file that holds clock comparisons, shots and stages. For telemetry, read
`_messages.py` and then `_broker_link.py`.
"""
