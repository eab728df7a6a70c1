import pytest

from instrument._shooting._interlocks import Interlocks
from obsdeck.basics._time import SECOND, parse_time
from testbeds.shooting_rig import Deck, place

LINE = "lines = [{{ name = 'L1', start = [{}, {}], end = [{}, {}] }}]".format(*place(0, 0), *place(0, 5000))


def deaf(deck):
    deck.box._beat_ns = 0
    obey = deck.box._obey
    deck.box._obey = lambda message, ns: None if type(message).__name__ == "Beat" else obey(message, ns)


def disk_fills(deck):
    deck.before_write = lambda kind: setattr(deck, "disk_full", deck.disk_full or kind == "intent")


# Interlock: the source, its settings, what goes wrong once it is armed, and words of the reason.
CASES = {
    "journal": ("lowered", {}, disk_fills, "journal cannot be written"),
    "box": ("lowered", {"trigger": "software"}, lambda d: setattr(d.box, "advance", lambda _: b""), "box is silent"),
    "key": ("lowered", {}, lambda d: d.fail("firing-box", "key-off"), "key is off"),
    "watchdog": ("lowered", {}, deaf, "heartbeat"),
    "time": ("lowered", {}, lambda d: d.fail("pps", "silence"), "no PPS"),
    "box PPS": ("lowered", {}, lambda d: d.fail("firing-box", "no-pps"), "no PPS edges"),
    "leap second": ("lowered", {"start": "2027-06-30T23:59:46.03"}, lambda d: None, "leap second"),
    "network": ("lowered", {}, lambda d: d.controller.disconnected("hold", "in use", d.link.now), "in use"),
    "mammals": ("airgun", {}, lambda d: setattr(d.controller.ledger, "mammals", "whale"), "whale"),
    "position": (
        "lowered",
        {},
        lambda d: setattr(d, "ship_m", lambda ns: (0, ns % (100 * SECOND) / SECOND * 99)),
        "jumped",
    ),
    "heading": ("airgun", {"source": "interval_s = 15"}, lambda d: d.fail("heading", "silence"), "heading"),
    "bottom": ("lowered", {}, lambda d: setattr(d, "height_m", 4.0), "4 m above the bottom"),
    "altitude": (
        "towed",
        {"source": "max_altitude_m = 10"},
        lambda d: setattr(d, "height_m", 11.0),
        "outside 1 to 10 m",
    ),
    "depth": ("towed", {}, lambda d: setattr(d, "wire_short_m", 300.0), "the depths disagree"),
    "watch": ("lowered", {"source": "watch_s = 60"}, lambda d: None, "type watch"),
    "magazine": ("towed", {}, lambda d: setattr(d.controller.ledger, "slots_used", 47), "magazine is empty"),
    "keep-off": ("towed", {}, lambda d: setattr(d, "range_m", 140.0), "OBH1 may be within 100 m"),
    "line": ("airgun", {"source": LINE}, lambda d: None, "not following any line"),
}
# Other guards stand behind these: the key disarms, and with no time or no line nothing is planned.
DOUBLY_GUARDED = {"key", "time", "line"}


def held(tmp_path, name):
    kind, settings, trouble, _ = CASES[name]
    deck = Deck(tmp_path, kind, **settings).arm()
    trouble(deck)
    deck.run(1.5 if kind == "towed" else 0)
    deck.box.commands.clear()
    return deck.run(8)


@pytest.mark.parametrize("name", CASES)
def test_each_interlock_holds_fire_and_says_why(tmp_path, name):
    deck = held(tmp_path, name)
    assert (deck.commands(), deck.box.triggers) == ([], [])
    assert CASES[name][3] in deck.controller.holds[name]


@pytest.mark.parametrize("name", CASES)
def test_without_an_interlock_its_test_fails(tmp_path, monkeypatch, name):
    holds = Interlocks.holds
    monkeypatch.setattr(Interlocks, "holds", lambda self, now: holds(self, now) | {name: ""})
    with pytest.raises(AssertionError):
        test_each_interlock_holds_fire_and_says_why(tmp_path / "a", name)
    assert bool(held(tmp_path / "b", name).commands()) == (name not in DOUBLY_GUARDED)


def test_every_interlock_has_a_case(tmp_path):
    decks = [Deck(tmp_path / kind, kind, source=f"{LINE}\nwatch_s = 1") for kind in ("lowered", "towed", "airgun")]
    assert {name for deck in decks for name in deck.controller.holds} == CASES.keys()


@pytest.mark.parametrize(
    ("fault", "words"),
    [("no-echo", "no echo"), ("max-range", "maximum range"), ("jump", "jumped"), ("silence", "no recent")],
)
def test_altitude_unknown(tmp_path, fault, words):
    deck = Deck(tmp_path, "towed")
    deck.run(5).fail("altimeter", fault)
    assert not deck.arm(4).run(20).commands()
    assert "altitude unknown: " in (hold := deck.controller.holds["altitude"])
    assert words in hold


@pytest.mark.parametrize(
    ("height_m", "wire_short_m", "words"), [(748.5, 0, "m above the bottom"), (0, 375, "disagrees")]
)
def test_a_pinger_one_wrap_up_is_not_on_the_bottom(tmp_path, height_m, wire_short_m, words):
    deck = Deck(tmp_path, "lowered")
    deck.height_m, deck.wire_short_m = height_m, wire_short_m
    assert not deck.arm().run(20).commands()
    assert words in deck.controller.holds["bottom"]


@pytest.mark.parametrize(
    ("north_m", "range_m", "fires"), [(-640, None, True), (-660, None, False), (-740, 165, True), (-740, 140, False)]
)
def test_keeping_off_counts_the_layback_and_the_uncertainty(tmp_path, north_m, range_m, fires):
    deck = Deck(tmp_path, "towed")
    deck.ship_m, deck.range_m = lambda _: (0, north_m), range_m
    assert bool(deck.arm().run(20).box.triggers) == fires


def test_shots_after_a_leap_second_are_logged_in_utc(tmp_path):
    leap_ns = parse_time("2027-07-01")
    deck = Deck(tmp_path, "airgun", start="2027-06-30T23:59:40.03", leap_ns=leap_ns).arm().run(40)
    true_ns = [one.true_ns + 150_000 - SECOND * (one.true_ns > leap_ns) for one in deck.box.triggers]
    assert [shot.time_ns for shot in deck.controller.ledger.shots] == true_ns
    assert true_ns[0] < leap_ns < true_ns[-1]
