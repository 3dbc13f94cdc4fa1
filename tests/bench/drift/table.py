#!/usr/bin/python3
"""Prints how well duty and drift do with default settings, beside a log-mel reference on the same
folds. Use it in `meson devenv`."""

import argparse
import json
import os
import tempfile
from pathlib import Path

import compressor
import factory
import piston
import speeds

PARTS = {"compressor": compressor.rows, "factory": factory.rows, "screw": speeds.screw_rows,
         "drone": speeds.drone_rows, "piston": piston.rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=Path, default=os.environ.get("SUAVITY_RECORDINGS"),
                        help="their folder; $SUAVITY_RECORDINGS")
    parser.add_argument("--only", choices=PARTS, action="append", help="may be repeated")
    parser.add_argument("--json", action="store_true", help="print one object of the figures")
    arguments = parser.parse_args()
    names = arguments.only or list(PARTS)
    if names != ["screw"] and not (arguments.recordings and arguments.recordings.is_dir()):
        parser.error("name the folder of recordings with --recordings or SUAVITY_RECORDINGS")
    figures = {}
    if not arguments.json:
        print("| case | Suavity | log-mel |\n| --- | --- | --- |")
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            for row in PARTS[name](arguments.recordings, Path(scratch)):
                figures[row.key] = row.value
                if not arguments.json:
                    print(row.line(), flush=True)
    if arguments.json:
        print(json.dumps(figures))


if __name__ == "__main__":
    main()
