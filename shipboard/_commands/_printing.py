"""What commands print."""

from typing import Any

from obsdeck._cli import print_warnings


def finish(summary: dict[str, Any], text: str, out: object) -> None:
    print_warnings(summary["warnings"])
    print(f"{text}\nWrote {out}")


def fit_of(summary: dict[str, Any]) -> str:
    used = summary["picks"] - summary["rejected_picks"]
    return f"{used} picks fit to {summary['rms_s'] * 1000:.1f} ms RMS; {summary['rejected_picks']} were rejected."
