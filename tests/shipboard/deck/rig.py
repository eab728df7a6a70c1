"""Consoles, brokers, recorders and a browser for the tests, all on loopback."""

import base64
import contextlib
import http.client
import json
import os
import shutil
import socket
import subprocess
import threading

import shipboard
from sim.demos._processes import free_port
from testbeds.browser import page_in
from testbeds.machine import wait_for
from tests.support import lacking


def program(name):
    return shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin") or lacking(f"{name} is not installed")


def browser_page(url):
    return page_in(program("chromium"), url)


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    def __init__(self, folder):
        self.port, self.settings = free_port(), folder / "mosquitto.conf"
        self.settings.write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")
        self.start()

    def start(self):
        self.process = subprocess.Popen([program("mosquitto"), "-c", self.settings], stderr=subprocess.DEVNULL)
        wait_for(lambda: listening(self.port))

    def close(self):
        self.process.kill()
        self.process.wait()


class Client:
    def __init__(self, port, trust=None):
        self.port, self.trust = port, trust

    def request(self, path, body=None, login=None, **headers):
        """The status, and the content as JSON if it is that. Headers are named with _ for -."""
        kind = http.client.HTTPSConnection if self.trust else http.client.HTTPConnection
        headers = {"Content-Type": "application/json"} | {k.replace("_", "-"): v for k, v in headers.items()}
        headers |= {"Authorization": "Basic " + base64.b64encode(login.encode()).decode()} if login else {}
        with contextlib.closing(
            kind("127.0.0.1", self.port, **({"context": self.trust} if self.trust else {}))
        ) as link:
            link.request("GET" if body is None else "POST", path, None if body is None else json.dumps(body), headers)
            content = (response := link.getresponse()).read()
            return response.status, json.loads(content) if "json" in response.headers["Content-Type"] else content

    def get(self, route):
        status, content = self.request(f"/_api/{route}")
        assert status == 200, content
        return content

    def post(self, route, status=200, **body):
        answer = self.request(f"/_api/{route}", body)
        assert answer[0] == status, answer
        return answer[1]

    def instrument(self, name):
        return next(own for own in self.get("state")["instruments"] if own["name"] == name)

    def alarms(self):
        return [alarm["text"] for alarm in self.get("state")["alarms"] if not alarm["acknowledged"]]

    def await_alarm(self, words):
        return wait_for(lambda: [text for text in self.alarms() if words in text])[0]


@contextlib.contextmanager
def console(cruise, trust=None, address="127.0.0.1:0", **options):
    """In a thread of this process."""
    said, stop = [], threading.Event()
    options |= {"address": address, "stop": stop, "echo": said.append}
    (thread := threading.Thread(target=shipboard.run_deck, args=(cruise,), kwargs=options)).start()
    try:
        wait_for(lambda: not thread.is_alive() or any("Console" in line for line in said))
        yield Client(int(said[-1].rpartition(":")[2].strip("/")), trust)
    finally:
        stop.set()
        thread.join()


def write_cruise(root, port, names, ports="/dev/none", telemetry="", rate_hz=400, more=""):
    root.mkdir(exist_ok=True)
    text = f'version = 1\nname = "Test"\n{more}\n[gps]\nport = "{ports}/gps"\npps = "{ports}/pps"\n'
    text += f'[telemetry]\nbroker = "127.0.0.1:{port}"\n{telemetry}\n'
    for name in names:
        text += f'[instruments.{name}]\nport = "{ports}/{name}"\nrate_hz = {rate_hz}\n'
        text += 'channels = [{ sensor = "hydrophone" }, { sensor = "geophone", component = "Z" }]\n'
    (root / "cruise.toml").write_text(text)
    return root


def files_of(folder):
    paths = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
