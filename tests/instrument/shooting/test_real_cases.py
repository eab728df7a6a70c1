"""A sensor, a clock or an operator is wrong, and the real commands run over pseudo-terminals."""

import re
import signal

import pytest

from firmware_host.deck_gear import _firing_box as wire
from obsdeck.basics._time import SECOND, parse_time
from sim.devices import _deck_gear as gear
from sim.devices._firing_box import FiringBox
from testbeds.machine import wait_for
from testbeds.shooting_rig import place, write_cruise
from testbeds.tables import rows, write_csv
from testbeds.terminal import Terminal, equip
from tests.instrument.shooting.test_real_ports import READY

pytestmark = pytest.mark.long

INTERVAL_S = 4
QUICK = f"interval_s = {INTERVAL_S}\nshortest_interval_s = 3"
TRITECH = 'format = "tritech", max_range_m = 100'
STEPPED = r"GPS time stepped by \+(2\.0|1\.9)\d+ s"
RECORDER_NORTH_M = -1000
TIME_TOLERANCE_NS = 2_000_000


def shoot(*arguments):
    """The terminal is wide, so that no message is wrapped."""
    return Terminal(*arguments, COLUMNS="250")


def screen(terminal):
    return re.sub(r"\x1b\[[\d;?]*\w", "", terminal.raw.decode(errors="replace"))


def expect(terminal, pattern):
    """Returns the match. A failure shows the screen."""
    try:
        return wait_for(lambda: re.search(pattern, screen(terminal)), 60)
    except AssertionError:
        pytest.fail(f"{pattern!r} never came. The screen:\n{screen(terminal)[-2000:]}")


def arm(terminal):
    expect(terminal, READY)
    terminal.type("arm\n")
    expect(terminal, "arm: done")


def arm_and_fire(terminal, box):
    before = len(box.triggers)
    arm(terminal)
    wait_for(lambda: len(box.triggers) > before)
    expect(terminal, rf"shot {box.triggers[before].shot} +fired")


def leave(terminal):
    terminal.type("quit\n")
    assert terminal.process.wait(60) == 0


def firing_commands(box):
    return [command for _, command in box.commands if not isinstance(command, wire.Beat | wire.Close)]


def give_time_to_fire(box):
    """Until the controller has run for over a shot's interval, going by its heartbeats, of five a second at most."""
    enough = len(box.commands) + 5 * INTERVAL_S + 2
    wait_for(lambda: len(box.commands) >= enough)


def let_pass(bench, seconds):
    end_ns = bench.now_ns() + seconds * SECOND
    wait_for(lambda: bench.now_ns() > end_ns)


def equip_ship(bench, root, kind, north_m, source="", altimeter=None):
    """A ship that heads north, at `north_m` of the true time. Returns its firing box."""
    box = FiringBox()
    bench._add_gps(lambda time_ns: place(0, north_m(time_ns)))
    bench._add("firing-box", box)
    bench._add("heading", gear.gyro(lambda _: 0))
    write_cruise(root, kind, source=source, ports=bench._folder, altimeter=altimeter)
    return box


@pytest.mark.parametrize(
    ("depth_m", "reason"),
    [(60, "the source is 60 m deep by the wire out"), (2300, "the depths disagree")],
    ids=["under the ship", "near the bottom"],
)
def test_a_steady_false_echo_holds_fire_until_the_source_is_down(obsdeck_bench, tmp_path, depth_m, reason):
    truth = {"depth_m": depth_m}
    box = equip_ship(obsdeck_bench, tmp_path, "lowered", lambda _: 0, "steady_s = 1", TRITECH)
    obsdeck_bench._add("altimeter", gear.altimeter(lambda _: 50))
    obsdeck_bench._add("sounder", gear.echo_sounder(lambda _: 2500))
    obsdeck_bench._add("winch", gear.winch(lambda _: truth["depth_m"]))
    with shoot(tmp_path) as terminal:
        expect(terminal, rf"ok +bottom\s+HOLD +depth +{reason}")
        arm(terminal)
        expect(terminal, f"HOLDING +{reason}")
        give_time_to_fire(box)
        assert not firing_commands(box)
        truth["depth_m"] = 2500
        wait_for(lambda: box.triggers)


def test_a_frozen_position_gives_no_shot_near_a_recorder(obsdeck_bench, tmp_path):
    truth = {"under_way_ns": float("inf")}

    def distance_m(time_ns):
        steamed_s = max(time_ns - truth["under_way_ns"], 0) / SECOND
        return 115 - 2.52 * steamed_s

    source = f"{QUICK}\nkeep_off_m = 100\nlayback_m = 0"
    box = equip_ship(obsdeck_bench, tmp_path, "airgun", lambda ns: RECORDER_NORTH_M - distance_m(ns), source)
    with shoot(tmp_path) as terminal:
        arm(terminal)
        expect(terminal, "COUNTDOWN")
        obsdeck_bench.fault("gps", "stuck", 1000)
        truth["under_way_ns"] = obsdeck_bench.now_ns()
        expect(terminal, "HOLD +position +the GPS position moved 0 m .* it should be")
        wait_for(lambda: distance_m(obsdeck_bench.now_ns()) < 100)
        give_time_to_fire(box)
    assert all(distance_m(trigger.true_ns) > 100 for trigger in box.triggers)


def test_a_stopped_controller_wakes_disarmed_and_takes_no_buffered_range_for_fresh(obsdeck_bench, tmp_path):
    """The position is too vague to clear the recorder, and a range of 152 m clears it for under 7 s."""
    ranges_m = {"OBH1": 152.0}
    source = f"{QUICK}\nkeep_off_m = 100\nlayback_m = 0\nsigma_xy_m = 50"
    box = equip_ship(obsdeck_bench, tmp_path, "airgun", lambda _: RECORDER_NORTH_M - 152, source)
    obsdeck_bench._add("ranges", gear.acoustic_ranges(lambda _: dict(ranges_m)))
    with shoot(tmp_path) as terminal:
        arm(terminal)
        expect(terminal, "COUNTDOWN")
        terminal.process.send_signal(signal.SIGSTOP)
        let_pass(obsdeck_bench, 2)
        ranges_m.clear()
        let_pass(obsdeck_bench, 5)
        before = len(box.triggers)
        terminal.process.send_signal(signal.SIGCONT)
        expect(terminal, "SAFE +the controller stalled")
        verdict = expect(terminal, r"(?s)controller stalled.*?(ok +keep-off|OBH1 may be within 100 m)")
        assert verdict[1] == "OBH1 may be within 100 m"
        arm(terminal)
        expect(terminal, "HOLDING +OBH1 may be within 100 m")
    assert len(box.triggers) == before


@pytest.mark.parametrize("trigger", ["gate", "software"])
@pytest.mark.parametrize("device", ["pps", "firing-box"])
def test_an_inverted_pulse_holds_fire(obsdeck_bench, tmp_path, device, trigger):
    """It is armed before GPS has a fix. The fix is timed so that a shot falls due as soon as can be after the lock."""
    _, box, _ = equip(obsdeck_bench, tmp_path, trigger)
    obsdeck_bench.fault(device, "inverted", 1000)
    obsdeck_bench.fault("gps", "no-fix", 1000)
    with shoot(tmp_path) as terminal:
        arm(terminal)
        expect(terminal, "the receiver has no fix")
        wait_for(lambda: 2.3 < obsdeck_bench.now_ns() / SECOND % INTERVAL_S < 2.9)
        obsdeck_bench.fault("gps", "no-fix", 0)
        expect(terminal, "HOLDING .* wrong edge of the pulse")
        give_time_to_fire(box)
    assert not box.triggers
    assert not firing_commands(box)


def test_a_step_in_gps_time_disarms_and_the_export_warns(obsdeck, obsdeck_bench, tmp_path):
    _, box, _ = equip(obsdeck_bench, tmp_path, "gate")
    with shoot(tmp_path) as terminal:
        arm(terminal)
        expect(terminal, "COUNTDOWN")
        obsdeck_bench.fault("gps", "time-step", 1000)
        expect(terminal, f"SAFE +{STEPPED}")
        before = len(box.triggers)
        give_time_to_fire(box)
        leave(terminal)
    assert len(box.triggers) == before
    exported = obsdeck("shots", tmp_path, "--out", tmp_path / "export")
    assert re.search(STEPPED, exported.err)


def test_a_shot_after_a_step_in_gps_time_is_exported_as_in_doubt(obsdeck, obsdeck_bench, tmp_path):
    _, box, _ = equip(obsdeck_bench, tmp_path, "gate")
    with shoot(tmp_path) as terminal:
        expect(terminal, "ok +time")
        obsdeck_bench.fault("gps", "time-step", 1000)
        expect(terminal, f"SAFE +{STEPPED}")
        terminal.type("arm\n")
        expect(terminal, f"arm: {STEPPED}; arm again")
        arm_and_fire(terminal, box)
        leave(terminal)
    exported = obsdeck("shots", tmp_path, "--out", tmp_path / "export")
    assert re.search(rf"{STEPPED} before shot 1\.", exported.err)
    assert "are in doubt" in exported.err
    table = rows(tmp_path / "export/shots.csv")
    for row, trigger in zip(table, box.triggers, strict=True):
        error_ns = abs(parse_time(row["time"]) - trigger.true_ns)
        assert error_ns <= TIME_TOLERANCE_NS + float(row["sigma_time_s"]) * SECOND
        assert row["time_doubt"]


def test_a_mammal_shutdown_in_a_dry_run_binds_the_real_run(obsdeck, obsdeck_bench, tmp_path):
    _, box, address = equip(obsdeck_bench, tmp_path, "gate", f"{QUICK}\nmammal_wait_s = 1800")
    with shoot(tmp_path, "--dry-run") as terminal:
        expect(terminal, "ok +network")
        held = obsdeck("hold", address, "--mammals", "--reason", "two whales")
        assert "Held" in held.out
    with shoot(tmp_path) as terminal:
        expect(terminal, READY)
        terminal.type("arm\n")
        expect(terminal, "arm: marine-mammal shutdown: two whales")
        terminal.type("clear\n")
        expect(terminal, r"clear: \d+ s of the wait are left")
        expect(terminal, "ok +box PPS")
        terminal.type("arm\n")
        expect(terminal, "arm: marine-mammal shutdown: two whales")
        give_time_to_fire(box)
    assert not firing_commands(box)


def test_a_deleted_journal_is_refused_and_costs_no_table(obsdeck, obsdeck_bench, tmp_path):
    cruise, box, _ = equip(obsdeck_bench, tmp_path, "gate")
    table = tmp_path / "shots/shots.csv"
    with shoot(tmp_path) as terminal:
        arm_and_fire(terminal, box)
        leave(terminal)
    written = table.read_bytes()
    cruise.shot_journal.unlink()
    for _ in range(2):
        refusal = obsdeck("shoot", tmp_path, "--duration", 1, status=2).err
        assert "which the journal beside it lacks" in refusal
        assert table.read_bytes() == written


def test_the_advice_on_a_deleted_journal_repeats_no_shot_number(obsdeck, obsdeck_bench, tmp_path):
    cruise, box, _ = equip(obsdeck_bench, tmp_path, "gate")
    table = tmp_path / "shots/shots.csv"
    table.parent.mkdir()
    write_csv(table, shot=[1, 2, 3], latitude=9.83, longitude=-104.29)
    refusal = obsdeck("shoot", tmp_path, "--duration", 1, status=2).err
    advice = re.search(r"set (first_shot = \d+) under \[source\]", refusal)[1]
    table.rename(table.with_stem("earlier"))
    cruise.file.write_text(f"{cruise.file.read_text()}{advice}\n")
    with shoot(tmp_path) as terminal:
        arm_and_fire(terminal, box)
    assert box.triggers[0].shot > 3


@pytest.mark.parametrize(
    ("line", "reply"),
    [("disarm", "done"), ("stop", "done"), ("dis arm", "not a command, so fire is held")],
    ids=["disarm", "stop", "dis arm"],
)
def test_a_line_that_means_stop_ends_the_shooting(obsdeck_bench, tmp_path, line, reply):
    _, box, _ = equip(obsdeck_bench, tmp_path, "gate")
    with shoot(tmp_path) as terminal:
        arm_and_fire(terminal, box)
        terminal.type(f"{line}\n")
        expect(terminal, f"{line}: {reply}")
        expect(terminal, "SAFE +held")
        before = len(box.triggers)
        give_time_to_fire(box)
        assert len(box.triggers) == before


def test_dis_arm_typed_key_by_key_does_not_arm(obsdeck_bench, tmp_path):
    _, box, _ = equip(obsdeck_bench, tmp_path, "gate")
    with shoot(tmp_path) as terminal:
        expect(terminal, "ok +box PPS")
        typed = ""
        for key in "dis arm":
            terminal.type(key)
            typed += key
            expect(terminal, f"> {typed}_")
        terminal.type("\n")
        expect(terminal, "dis arm: not a command")
        give_time_to_fire(box)
    assert not firing_commands(box)


@pytest.mark.parametrize(
    ("lacking", "warned"),
    [
        ((), set()),
        (("winch",), {"false echo"}),
        (("sounder",), {"false echo"}),
        (("winch", "sounder"), {"false echo", "least_depth_m cannot be kept"}),
        (("ranges",), {"error in the GPS position"}),
    ],
    ids=["nothing", "winch", "sounder", "both", "ranges"],
)
def test_check_warns_of_the_sensors_that_stand_alone(obsdeck, obsdeck_bench, tmp_path, lacking, warned):
    obsdeck_bench.gps()
    cruise = write_cruise(tmp_path, "towed", ports=obsdeck_bench._folder)
    lines = cruise.file.read_text().splitlines(keepends=True)
    cruise.file.write_text("".join(line for line in lines if not line.startswith(lacking)))
    report = obsdeck("check", tmp_path).out
    warnings = " ".join(re.findall("^warning +shooting +(.*)", report, re.MULTILINE))
    possible = "false echo", "least_depth_m cannot be kept", "error in the GPS position"
    assert {words for words in possible if words in warnings} == warned
    assert "nothing checks the gyro" in warnings
