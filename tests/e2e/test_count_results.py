"""The closing line of scripts/test and .ci/run."""

import json
import sys

from harness import SOURCE, run


def count(folder, *arguments):
    return run(sys.executable, SOURCE / "scripts/count_results.py", folder, *arguments).stdout


def test_cases_are_counted_and_no_failure_is_lost(tmp_path):
    report = tmp_path / "results.xml"
    report.write_text("<testsuite><testcase/><testcase><skipped/></testcase>"
                      "<testcase><error/></testcase></testsuite>")
    programs = [
        (["pytest", "--junitxml", str(report)], "FAIL", ""),
        (["whole"], "FAIL", "[       OK ] A.B (0 ms)\n[  SKIPPED ] A.C (1 ms)\n"
                            "[  FAILED  ] A.D (2 ms)\n[  SKIPPED ] A.C\n[  FAILED  ] A.D\n"),
        (["crashed"], "FAIL", "[       OK ] A.B (0 ms)\n[ RUN      ] A.C\n"),
        (["plain"], "OK", ""),
        (["hung"], "TIMEOUT", ""),
    ]
    (tmp_path / "meson-logs").mkdir()
    (tmp_path / "meson-logs/testlog.json").write_text("".join(
        json.dumps({"command": command, "result": result, "stdout": stdout}) + "\n"
        for command, result, stdout in programs))
    assert count(tmp_path) == "4 passed, 4 failed, 2 skipped\n"
    assert count(tmp_path, "--other-failures", 1) == "4 passed, 5 failed, 2 skipped\n"


def test_a_run_that_never_came_to_the_tests_has_failed(tmp_path):
    assert count(tmp_path) == "0 passed, 1 failed, 0 skipped\n"
