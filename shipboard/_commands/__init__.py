"""The command line of the ship's lab. Each command calls one public function of `shipboard` and prints the result.

A command is a function whose annotated parameters Typer turns into options, and whose docstring is its help page.
pyproject.toml registers it as an entry point. Nothing here imports NumPy at start-up, so that `--help` is quick.

Read `_picks.py` first, for an example. What the commands share is in these files:

_options.py        single options that several commands take, and parsers for lists of numbers
_option_groups.py  the groups of options (geometry, ocean, header overrides), each of which is one parameter
_from_cruise.py    `--cruise`, which takes a command's defaults from a cruise folder
_printing.py       the warnings and closing lines that a command prints
"""
