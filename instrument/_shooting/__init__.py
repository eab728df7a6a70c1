"""The shot controller. `_machine` is its specification."""
