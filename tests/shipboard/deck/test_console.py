"""Chromium drives `obsdeck demo --live`. Set OBSDECK_SCREENSHOTS to a folder to keep the pictures."""

import os
import re
import time
from pathlib import Path

from obsdeck.journals._journal import read_journal
from sim.demos._processes import Process, stop_all
from testbeds.machine import wait_for
from testbeds.tables import rows
from tests.shipboard.deck.rig import browser_page


def test_a_watch(tmp_path):
    out, pictures = tmp_path / "cruise", Path(os.environ.get("OBSDECK_SCREENSHOTS", tmp_path))
    demo = Process("demo", "--live", "--out", out)
    try:
        url = wait_for(lambda: re.search(r"http://\S+", " ".join(demo.said)), 180)[0]
        with browser_page(url) as page:
            launch(page, pictures)
            for shot in (1, 2):
                page.wait_for_selector(f"#section-plot[data-last='{shot}']")
            hold_fire(page)
            held_s, fired = time.monotonic(), len(rows(out / "simulator/shots/shots/shots.csv"))
            acknowledge(page, out)
            edit_a_pick(page, out, pictures)
            page.wait_for_timeout(1000 * max(held_s + 7 - time.monotonic(), 0))
            assert sum("went off" in line for line in demo.said) == fired
            page.click("text=Overview")
            page.wait_for_timeout(600)
            page.screenshot(path=pictures / "overview.png")
            assert page.faults == []
    finally:
        stop_all([demo])
    assert demo.process.returncode == 0, demo.said
    assert (out / "shots/journal.jsonl").read_bytes() == (out / "simulator/shots/shots/journal.jsonl").read_bytes()


def launch(page, pictures):
    page.click("nav >> text=Instruments")
    card = page.locator(".card[data-key=OBS01]")
    card.locator("text=recording").wait_for()
    card.locator("[data-stage=launched]").click()
    page.wait_for_selector("#objection:has-text('has not been compared with GPS')")
    page.screenshot(path=pictures / "objection.png")
    page.click("text=Go back")
    card.locator("text=Compare clock").click()
    card.locator("[data-stage=synced].done").wait_for()
    card.locator("[data-stage=launched]").click()
    card.locator("[data-stage=launched].done").wait_for()
    assert re.search(r"launched [\d :-]+ · 9°50\.\d+′N 104°17\.\d+′W", card.locator(".step").text_content())  # noqa: RUF001
    page.screenshot(path=pictures / "instruments.png")
    page.click("text=Overview")


def hold_fire(page):
    page.fill("#hold-reason", "<b>boat</b> astern")
    page.wait_for_selector("#state:text-is('countdown')")
    page.click("#hold")
    page.wait_for_selector("#hold-result:has-text('Fire is held')")
    page.wait_for_selector("#headline:has-text('held from the console: <b>boat</b> astern')")
    assert page.text_content("#state") == "safe"
    assert page.input_value("#hold-reason") == ""


def acknowledge(page, out):
    alarm = page.locator("#alarms li", has_text="OBS02 channel SH2 is dead")
    alarm.locator("text=now over").wait_for()
    alarm.locator("text=Acknowledge").click()
    alarm.wait_for(state="detached")
    entries = read_journal(out / "deck/journal.jsonl")[0]
    assert [entry.fields["key"] for entry in entries if entry.kind == "acknowledged"] == ["OBS02 dead SH2"]


def edit_a_pick(page, out, pictures):
    def used_s():
        table = out / "results/live/picks.csv"
        return [round(float(row["time_s"]), 4) for row in rows(table) if row["picker"] == "person"]

    page.click("nav >> text=Section")
    page.select_option("#tool", "P")
    box = page.locator("#section-plot").bounding_box()
    page.mouse.move(x := box["x"] + 40 + (box["width"] - 40) / 13, box["y"] + 200)
    page.mouse.down()
    page.mouse.move(x, box["y"] + 260, steps=4)
    page.mouse.up()
    page.wait_for_selector("#undo:enabled")
    shown_s = float(re.match(r"Shot 1 P: ([\d.]+) s.*edited", page.text_content("#section-note"))[1])
    (row,) = rows(out / "edited_picks.csv")
    assert (row["station"], row["phase"], round(float(row["time_s"]), 4)) == ("OBS01", "P", shown_s)
    wait_for(lambda: used_s() == [shown_s], 300)
    page.screenshot(path=pictures / "section.png")
    page.click("#undo")
    wait_for(lambda: used_s() == [], 300)
