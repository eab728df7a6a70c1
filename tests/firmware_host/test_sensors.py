import struct

import pytest

from firmware_host.deck_gear._altimeters import PING_REQUEST, Altimeter
from firmware_host.deck_gear._deck_sensors import heading_deg, payout_m
from firmware_host.links._sentences import sentence


def ping(kind, payload):
    body = b"BR" + struct.pack("<HHBB", len(payload), kind, 0, 0) + payload
    return body + struct.pack("<H", sum(body))


@pytest.mark.parametrize(
    ("kind", "data", "expected"),
    [
        ("tritech", b"12.345m\r\n012.34m\r\n012.345m\r\nC012.345m\r\n", [12.345, 12.34, 12.345, 12.345]),
        ("tritech", b"000.00m\r\n050.00m\r\n2.345m\r\n12.345\r\n", ["no echo", "maximum range"]),
        ("tritech", sentence("PADBT", 32.8, "f", 10.0, "M", 5.5, "F"), [10.0]),
        ("valeport", b"$PRVAT,00.115,M,0010.073,dBar*39\r\n$PRVAT,00.116,M,0010.056,dBar*3d\r\n", [0.115, 0.116]),
        (
            "valeport",
            b"$PRVAT,40.115,M,0010.073,dBar*39\r\n" + sentence("PRVAT", "00.000", "M", "", "dBar"),
            ["no echo"],
        ),
        (
            "isa500",
            sentence("ISADS", "021.500", "M", 4.1, "C") + sentence("ISAMD", 4.1, "C", 0, 30.0, 22.5),
            [21.5, 22.5],
        ),
        (
            "isa500",
            sentence("ISADI", 9, "M", 0.5, 0.95, 4, "C") + sentence("ISADI", 9, "M", 0.5, 0.2, 4, "C"),
            [9, "invalid"],
        ),
        (
            "nmea",
            b"$SDDBT,7.7,f,2.3,M,1.3,F*05\r\n" + sentence("SDDPT", "", 0) + sentence("SDDPT", "nan", 0),
            [2.3, "no echo", "no echo"],
        ),
        ("knudsen", b"$PKEL99,3.5kHz,41.0,1,12.0kHz,40.5,1,1500,1,2\n3.5kHz,41.0,0,,,,1500,1,2\n", [40.5, "invalid"]),
        (
            "ping",
            b"BRjunk" + ping(1211, struct.pack("<IB", 7250, 100)) + ping(1211, struct.pack("<IB", 7250, 20)),
            [7.25, "invalid"],
        ),
        ("ping", ping(1211, b"\1\2\0\0d")[:-1] + ping(1212, struct.pack("<IH18x", 31_000, 90)), [31.0]),
        ("pinger", sentence("POBDP", 1, 1000, 980, 20) + sentence("POBDP", 1, 1000, 980, ""), [30.0, "no echo"]),
    ],
)
@pytest.mark.parametrize("size", [1, 999])
def test_readings(kind, data, expected, size):
    altimeter = Altimeter(kind, max_range_m=50)
    readings = [reading for at in range(0, len(data), size) for reading in altimeter.feed(data[at : at + size])]
    assert len(readings) == len(expected)
    for reading, wanted in zip(readings, expected, strict=True):
        assert (
            (reading.range_m is None and wanted in reading.fault)
            if isinstance(wanted, str)
            else reading.range_m == wanted
        )


def test_the_ping_request_is_built_as_the_documented_one():
    assert ping(6, struct.pack("<H", 5)) == bytes.fromhex("42 52 02 00 06 00 00 00 05 00 A1 00")
    assert ping(6, struct.pack("<H", 1211)) == PING_REQUEST


def logged(data, device):
    return [
        line.partition(" ")[2]
        for line in (data / f"openrvdas-nbp1406/NBP1406_{device}-2014-08-01").read_text().splitlines()
    ]


def test_a_ships_sounders_winch_and_gyro(data):
    knudsen, multibeam = (
        Altimeter(kind).feed("\n".join([*logged(data, name), ""]).encode())
        for kind, name in (("knudsen", "knud"), ("nmea", "mbdp"))
    )
    assert (len(knudsen), sum(reading.range_m is not None for reading in knudsen)) == (
        5000,
        sum(",1,,,," in line for line in logged(data, "knud")) - 3,
    )
    assert (len(multibeam), multibeam[0].range_m, multibeam[0].depth_m) == (5000, 4674.70, 8.62)
    assert None not in map(payout_m, logged(data, "twnc"))
    assert (payout_m(logged(data, "twnc")[0]), heading_deg(logged(data, "gyr1")[0])) == (-34.0, 218.53)
