"""A cruise's settings and its folder, and the deck sheets that say which instrument lay where and when.

Read `_cruise.py` first for the cruise file, whose other sections are in the `_*_settings.py` files. For deck sheets,
read `_deployments.py` first.
"""
