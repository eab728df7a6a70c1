"""The pipeline from archive to report, and its figures."""
