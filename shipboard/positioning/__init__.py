"""Ranging surveys and water-wave relocation."""
