"""Lines from the winch, the gyro and an acoustic ranging system. Each function gives None for any other line."""

from firmware_host._sentences import checked_fields, number


def payout_m(line: str) -> float | None:
    """Wire paid out. The winch's own time stamp is not used: its clock can be far out."""
    body, _, total = line.rpartition("\x01")[2].rpartition(",")
    summed = total.strip().isdigit() and int(total) == sum(f"{body},".encode("ascii", "replace"))
    return number(fields[5]) if summed and len(fields := body.split(",")) == 6 else None


def heading_deg(line: str) -> float | None:
    match checked_fields(line) if "HDT" in line else None:
        case [address, degrees, "T"] if address[2:] == "HDT" and (value := number(degrees)) is not None:
            return value if 0 <= value <= 360 else None
    return None


def station_range_m(line: str) -> tuple[str, float] | None:
    """A recorder's name, and its slant range from the towed frame."""
    match checked_fields(line):
        case ["POBDR", "1", station, metres] if (value := number(metres)) and value > 0:
            return station.upper(), value
    return None
