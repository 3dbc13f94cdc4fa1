"""What every subcommand has in common."""

import re

import pytest

from harness import suavity


def test_version_is_printed():
    assert re.fullmatch(r"suavity \d+\.\d+\.\d+\n", suavity("--version").stdout)


def test_help_is_a_result():
    result = suavity("--help")
    assert "Usage: suavity" in result.stdout
    assert result.stderr == ""


@pytest.mark.parametrize("arguments", [[], ["frobnicate"], ["--frobnicate"]])
def test_wrong_usage_exits_with_2(arguments):
    result = suavity(*arguments, status=2)
    assert result.stdout == ""
    assert "--help" in result.stderr
