"""Lines from the winch, the gyro and an acoustic ranging system. Each parser returns None for any other line."""

from firmware_host.links._sentences import checked_fields, number

_WINCH_FIELDS = 6  # before the checksum; the last of them is the wire paid out


def payout_m(line: str) -> float | None:
    """Read the wire paid out from a winch's 02RD line. Its own time stamp is not used: its clock can be far out.

    The line begins after a byte 01, and ends in the decimal sum of its bytes up to and including the last comma.
    """
    record = line.rpartition("\x01")[2]
    body, _, stated_sum = record.rpartition(",")
    if not stated_sum.strip().isdigit() or int(stated_sum) != sum(f"{body},".encode("ascii", "replace")):
        return None
    fields = body.split(",")
    return number(fields[-1]) if len(fields) == _WINCH_FIELDS else None


def heading_deg(line: str) -> float | None:
    """Read the ship's true heading from an NMEA HDT sentence."""
    if "HDT" not in line:  # which saves checking the sums of all the other sentences
        return None
    match checked_fields(line):
        case [address, degrees, "T"] if address[2:] == "HDT":
            heading = number(degrees)
            if heading is not None and 0 <= heading <= 360:
                return heading
    return None


def station_range_m(line: str) -> tuple[str, float] | None:
    """Read a recorder's name, and its slant range from the towed frame, from a POBDR sentence."""
    match checked_fields(line):
        case ["POBDR", "1", station, metres]:
            range_m = number(metres)
            if range_m is not None and range_m > 0:
                return station.upper(), range_m
    return None
