"""Prints "N passed, N failed, N skipped" for the last `meson test` in a build folder.

Meson counts programs. This counts the GoogleTest and pytest cases inside them.
"""

import argparse
import json
import re
from collections import Counter
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

GTEST_CASE = re.compile(r"\[ +(OK|FAILED|SKIPPED) +\] .* \(\d+ ms\)$", re.MULTILINE)
OUTCOMES = {"OK": "passed", "SKIP": "skipped", "SKIPPED": "skipped"}


def pytest_cases(report: Path) -> Counter[str]:
    counts: Counter[str] = Counter()
    if report.exists():
        for case in ElementTree.parse(report).iter("testcase"):
            tags = {child.tag for child in case}
            failed = tags & {"failure", "error"}
            counts["failed" if failed else "skipped" if "skipped" in tags else "passed"] += 1
    return counts


def cases(program: dict[str, Any]) -> Counter[str]:
    command = program["command"]
    if "--junitxml" in command:
        counts = pytest_cases(Path(command[command.index("--junitxml") + 1]))
    else:
        words = GTEST_CASE.findall(program.get("stdout", ""))
        counts = Counter(OUTCOMES.get(word, "failed") for word in words)
    # A program without cases is one itself, and one that crashed has not named its failure.
    outcome = OUTCOMES.get(program["result"], "failed")
    if not counts or (outcome == "failed" and not counts["failed"]):
        counts[outcome] += 1
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--other-failures", type=int, default=0, help="such as of the linters")
    arguments = parser.parse_args()

    total = Counter(failed=arguments.other_failures)
    log = arguments.folder / "meson-logs/testlog.json"
    if log.exists():
        with log.open(encoding="utf-8") as lines:
            for line in lines:
                total += cases(json.loads(line))
    else:
        total["failed"] += 1
    print(f"{total['passed']} passed, {total['failed']} failed, {total['skipped']} skipped")


if __name__ == "__main__":
    main()
