"""What every subcommand has in common."""

import re

import pytest

from harness import free_port, suavity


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


def test_an_option_before_an_inner_command_is_not_passed_over():
    servers = [f"127.0.0.1:{free_port()}" for _ in range(2)]
    result = suavity("sources", "--server", servers[0], "delete", "c1", status=2,
                     env={"SUAVITY_SERVER": servers[1]})
    assert 'put --server after "delete"' in result.stderr
