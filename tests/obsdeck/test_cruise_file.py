import re

import pytest

from obsdeck import InputError
from obsdeck.cruise._cruise import load_cruise


@pytest.fixture
def template(obsdeck, tmp_path):
    obsdeck("init", tmp_path)
    return tmp_path / "cruise.toml"


def test_init_never_replaces_a_cruise_file(obsdeck, template):
    template.write_text("mine")
    assert "already holds" in obsdeck("init", template.parent, status=2).err
    assert template.read_text() == "mine"


def test_commented_settings_show_the_true_defaults(template):
    defaults = load_cruise(template).settings
    template.write_text(re.sub(r"(?m)^# (\w+ = (?!.*example))", r"\1", template.read_text()))
    assert "\nsteady_s" in template.read_text()
    assert load_cruise(template).settings == defaults


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("rate_hz = 128", "rate_hx = 128", "did you mean rate_hz"),
        ("bits = 24", "bits = 20", "16, 24 or 32"),
        ("bits = 24", "bits = ", "not valid TOML"),
        ("[instruments.OBS01]", "[instruments.obs-one]", "capital letters"),
    ],
)
def test_a_mistake_is_named_with_its_line(template, right, wrong, cause):
    text = template.read_text()
    template.write_text(text.replace(right, wrong, 1))
    with pytest.raises(InputError, match=cause) as caught:
        load_cruise(template)
    assert caught.value.line == text[: text.index(right)].count("\n") + 1
