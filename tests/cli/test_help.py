"""--help."""

import re

import pytest


@pytest.mark.parametrize(
    "command", ["analyze", "compare", "verify", "simulate", "plan power", "plan layout"]
)
def test_help_shows_an_example_of_real_options_and_then_the_common_ones(cli, command):
    shown = cli(*command.split(), "--help").out
    examples, common, *_ = re.findall(r"^(?:Examples?|\w[\w ]+):\n((?:  .*\n)+)", shown, re.M)
    options = re.findall(r"^  (--[\w-]+)", shown, re.M)
    assert f"dige-compare {command}" in examples and set(re.findall(r"--[\w-]+", examples)) <= set(
        options
    )
    assert "--out" in common and len(re.findall("^  --", common, re.M)) <= 8
    assert len(options) == len(set(options))
