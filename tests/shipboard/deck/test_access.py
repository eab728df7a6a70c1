import asyncio
import socket
import ssl
import subprocess

import aiomqtt
import pytest

from sim.demos._processes import free_port
from testbeds.machine import wait_for
from tests.shipboard.deck.rig import browser_page, console, program, write_cruise

STEP = {"station": "A", "stage": "deck test"}


def test_on_loopback_other_sites_and_names_are_refused(obsdeck, tmp_path):
    with console(write_cruise(tmp_path, free_port(), "A")) as client:
        for headers, status in (
            ({"Origin": "http://other.example"}, 403),
            ({"Origin": "null"}, 403),
            ({"Origin": "http://127.0.0.1:1"}, 403),
            ({"Sec_Fetch_Site": "same-site"}, 403),
            ({"Host": "other.example", "Origin": "http://other.example"}, 403),
            ({"Content_Type": "text/plain"}, 415),
        ):
            assert client.request("/_api/stage", STEP, **headers)[0] == status
        assert client.request("/_api/state", Sec_Fetch_Site="cross-site")[0] == 403
        assert client.request("/", Sec_Fetch_Site="cross-site")[0] == 200
        assert client.request("/_api/figure?name=../../../cruise.toml")[0] == 404
        assert client.instrument("A")["stage"] == ""
        assert client.request("/_api/stage", STEP, Origin=f"http://127.0.0.1:{client.port}")[0] == 200
        assert "no instrument" in client.post("stage", 400, station="../x", stage="launched")["error"]
        assert "NOT known to be held" in client.post("hold", 502)["error"]
        assert "another console" in obsdeck("deck", tmp_path, status=1).err


@pytest.mark.parametrize(
    ("old", "new", "options", "words"),
    [
        ("", "", ("--address", "0.0.0.0:0"), "[deck] needs a password_file"),
        ("127.0.0.1", "0.0.0.0", (), "[telemetry] needs a password_file"),
        ("[telemetry]", '[telemetry]\npassword_file = "gone"', (), "gone: cannot be read"),
        ("[telemetry]", '[telemetry]\ncertificate = "cruise.toml"', (), "not a PEM certificate"),
        ("[telemetry]", "[telemetry]\nembeded = false", (), "did you mean embedded"),
        ("127.0.0.1", "mqtt://x", (), "line 8: telemetry.broker"),
    ],
)
def test_unsafe_or_wrong_settings_are_refused(obsdeck, tmp_path, old, new, options, words):
    file = write_cruise(tmp_path, 1, "A") / "cruise.toml"
    file.write_text(file.read_text().replace(old, new))
    assert words in obsdeck("deck", tmp_path, "--duration", 0, *options, status=2).err


def test_a_port_in_use_is_explained(obsdeck, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        write_cruise(tmp_path, port := taken.getsockname()[1], "A")
        assert "embedded = false" in obsdeck("deck", tmp_path, "--address", "127.0.0.1:0", status=1).err
        assert "already in use" in obsdeck("deck", tmp_path, "--address", f"127.0.0.1:{port}", status=1).err


def test_passwords_and_tls(tmp_path):
    request = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out deck.pem -subj /CN=deck"
    )
    command = [program("openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "word").write_text("s\N{LATIN SMALL LETTER E WITH ACUTE}a:salt\n")
    password, trust = (tmp_path / "word").read_text().strip(), ssl.create_default_context(cafile=tmp_path / "deck.pem")
    guarded = 'password_file = "word"\ncertificate = "deck.pem"\nkey = "key.pem"'
    write_cruise(tmp_path, port := free_port(), "A", telemetry=guarded, more=f"[deck]\n{guarded}")

    async def admitted(**options):
        try:
            async with aiomqtt.Client("127.0.0.1", port, timeout=3, **options):
                return True
        except aiomqtt.MqttError:
            return False

    with console(tmp_path, trust) as client:
        wait_for(lambda: client.get("state")["broker"] == "")
        for route in ("hold", "stage", "command", "pick", "undo", "acknowledge"):
            assert client.request(f"/_api/{route}", {})[0] == 401
        assert client.request("/_api/stage", STEP, login="Watch:wrong")[0] == 401
        assert client.request("/_api/stage", STEP, login=f"Watch:{password}")[0] == 200
        assert client.instrument("A")["steps"]["deck test"]["by"] == "Watch"
        logins = {}, {"username": "obsdeck", "password": "x"}, {"username": "obsdeck", "password": password}
        assert [asyncio.run(admitted(tls_context=trust, **login)) for login in logins] == [False, False, True]
        assert not asyncio.run(admitted(**logins[2]))


def test_signing_in_text_stays_text_and_a_lost_hub_shows(tmp_path):
    markup = "<img src=x onerror=alert(1)>"
    (tmp_path / "word").write_text("salt")
    file = write_cruise(tmp_path, free_port(), "A", more='[deck]\npassword_file = "word"') / "cruise.toml"
    file.write_text(file.read_text().replace("Test", markup))
    running = console(tmp_path)
    with browser_page(f"http://127.0.0.1:{running.__enter__().port}/") as page:
        try:
            page.click("text=Instruments")
            page.click("#sign-in")
            page.fill("#login-name", markup)
            page.fill("#login-password", "salt")
            page.press("#login-password", "Enter")
            page.wait_for_selector("text=Signed in")
            page.fill("#comment", markup)
            page.click("[data-stage='deck test']")
            assert page.wait_for_selector(".step:has-text('deck test')").text_content().count(markup) == 2
            assert (page.text_content("h1"), page.locator("img").count()) == (markup, 0)
        finally:
            running.__exit__(None, None, None)
        page.wait_for_selector("text=Nothing on this page is current")
        page.click("#hold")
        page.wait_for_selector("#hold-result:has-text('NOT known to be held')")
        assert page.faults == []
