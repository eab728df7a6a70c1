"""Everything that a release offered is still offered. Each file of shared/released lists one release."""

import importlib
import inspect
import re
from importlib.metadata import entry_points

import typer

from obsdeck._cli import _application

NAME = re.compile(r"(?P<package>\w+)\.(?P<name>\w+)(?:\((?P<parameter>\w+)\)(?: at (?P<place>\d+))?)?")


def offers_command(root, words):
    command = root
    for word in words:
        if word.startswith("-"):
            parameters = command.get_params(typer.Context(command))
            return any(word in (*parameter.opts, *parameter.secondary_opts) for parameter in parameters)
        command = getattr(command, "commands", {}).get(word)
        if command is None:
            return False
    return True


def offers_name(package, name, parameter, place):
    module = importlib.import_module(package)
    if name not in module.__all__:
        return False
    offered = getattr(module, name)
    if parameter is None:
        return True
    parameters = inspect.signature(offered).parameters
    if parameter not in parameters or parameters[parameter].kind is inspect.Parameter.POSITIONAL_ONLY:
        return False
    if place is None:
        return True
    by_place = [key for key, value in parameters.items() if value.kind is inspect.Parameter.POSITIONAL_OR_KEYWORD]
    return by_place[int(place) :][:1] == [parameter]


def withdrawn(lines):
    root = typer.main.get_command(_application(""))

    def offered(line):
        first, *words = line.split()
        if first == "obsdeck":
            return offers_command(root, words)
        if first == "driver":
            return words[0] in entry_points(group="obsdeck.digitizers").names
        return offers_name(**NAME.fullmatch(line).groupdict())

    return [line for line in lines if not offered(line)]


def test_everything_released_is_still_offered(shared):
    releases = sorted(shared("released").glob("*.txt"))
    assert releases
    for release in releases:
        assert withdrawn(release.read_text().splitlines()) == [], release.name


def test_what_is_not_offered_is_noticed():
    absent = [
        "obsdeck fly",
        "obsdeck invert tomo --wings",
        "driver zeppelin",
        "shipboard.fly",
        "shipboard.pick(wings)",
        "shipboard.pick(out) at 1",
        "instrument.check(station) at 0",
    ]
    assert withdrawn(absent) == absent
