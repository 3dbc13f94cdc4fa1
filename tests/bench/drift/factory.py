"""Fans, pumps, slide rails and valves under factory noise, in five folds: learn from four fifths of
the normal clips, and judge the rest and the abnormal ones."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import reference
from clips import Baseline, auc, files_in, over
from rows import AUC, Row

FOLDS = 5
SMALL_SETS = [f"{kind}-{number}" for kind in ("fan", "pump", "slider", "valve")
              for number in ("00", "02")]


class Result(NamedTuple):
    auc: float
    reference_auc: float
    false: float
    found: float


def measure(normal: list[Path], abnormal: list[Path], scratch: Path) -> Result:
    well: list[float] = []
    ill: list[float] = []
    plain_well: list[float] = []
    plain_ill: list[float] = []
    for fold in range(FOLDS):
        left_out = normal[fold::FOLDS]
        learned = [path for path in normal if path not in left_out]
        drifts = Baseline(scratch, *learned).drifts(left_out + abnormal)
        well += drifts[:len(left_out)]
        ill += drifts[len(left_out):]
        plain_well += reference.distances(learned, left_out)
        plain_ill += reference.distances(learned, abnormal)
    return Result(auc(well, ill), auc(plain_well, plain_ill), over(well), over(ill))


def rows_for(key: str, words: str, result: Result) -> Iterator[Row]:
    yield Row(f"{key}-auc", f"{words}: AUC", result.auc, result.reference_auc, AUC)
    yield Row(f"{key}-found", "the same: abnormal clips over 2", result.found)
    yield Row(f"{key}-false", "the same: normal clips over 2", result.false)


def rows(recordings: Path, scratch: Path) -> Iterator[Row]:
    def of(name: str, *more: str) -> Result:
        folder = recordings / "factory-machines" / name
        normal = [path for part in ("normal", *more) for path in files_in(folder / part)]
        return measure(normal, files_in(folder / "abnormal"), scratch)

    small = [of(name) for name in SMALL_SETS]
    yield from rows_for("small", "eight factory machines, each learned from 8 clips, on average",
                        Result(*np.mean(small, axis=0)))
    yield Row("small-worst", "the same: the lowest AUC", min(each.auc for each in small),
              min(each.reference_auc for each in small), AUC)
    yield from rows_for("slider", "a slide rail, from 67 clips", of("slider-00", "more-normal"))
    yield from rows_for("fan", "a fan, from 16 clips", of("fan-00-other"))
