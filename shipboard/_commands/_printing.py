"""What commands print."""

from typing import Any

from obsdeck._cli import print_warnings
from shipboard.jobs._findings import findings


def finish(summary: dict[str, Any], text: str, out: object) -> None:
    """Print the summary's warnings to standard error, and then `text` and what was written."""
    print_warnings(summary["warnings"])
    print(f"{text}\nWrote {out}")


def finish_with_findings(summary: dict[str, Any], out: object) -> None:
    """Print as `finish` does, with the sentences that the report has about this result."""
    finish(summary, "\n".join(findings(summary)), out)
