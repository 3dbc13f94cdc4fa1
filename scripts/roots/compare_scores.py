"""Compares two outputs of `suavity analyze --json` on the same sounds.

Scores, states, counts and all else that is decided must be equal. What is measured may differ by a
thousandth, or in its last digit, since vectors of another width add up in another order.
"""

import argparse
import json
import math
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

SCORES = {"suavity", "rhythmic", "tonal", "harmonic", "overall"}
DECIDED = {"count", "pulses", "beats", "steps", "easiness", "version"}


def values(node: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from values(child, (*path, str(key)))
    else:
        yield path, node


def agree(path: tuple[str, ...], a: Any, b: Any) -> bool:
    if a == b:
        return True
    if (SCORES | DECIDED) & set(path) or not all(isinstance(x, int | Decimal) for x in (a, b)):
        return False
    last_digit = Decimal(10) ** min(int(Decimal(x).as_tuple().exponent) for x in (a, b))
    return bool(abs(a - b) <= last_digit) or math.isclose(a, b, rel_tol=1e-3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs=2)
    ours, theirs = (
        [dict(values(json.loads(line, parse_float=Decimal)))
         for line in file.read_text(encoding="utf-8").splitlines()]
        for file in parser.parse_args().files)
    if not ours or len(ours) != len(theirs):
        raise SystemExit(f"there are {len(ours)} readings on one side, {len(theirs)} on the other")

    identical = different = 0
    for a, b in zip(ours, theirs):
        paths = [path for path in a | b if not agree(path, a.get(path), b.get(path))]
        for path in paths:
            print(a["source_id",], a["stream_time",], ".".join(path), a.get(path), b.get(path))
        identical += a == b
        different += bool(paths)
    print(f"{len(ours)} readings: {identical} identical, "
          f"{len(ours) - identical - different} equal but for rounding, {different} different")
    raise SystemExit(different > 0)


if __name__ == "__main__":
    main()
