"""Whole plants under seeded faults: no acknowledged reading is lost or repeated, and no alert is
missed or invented. docs/development.md has the long run.

SUAVITY_FAULTS is the least number of faults in all, and SUAVITY_SEED chooses them.
"""

import collections
import json
import math
import os
import signal

import pytest
from computers import can_make_disks, can_make_networks, isolated

# A cluster takes longer to recover, so it gets fewer of the faults.
CLUSTER_SHARE = 0.3
FAULTS_FOR_A_DAEMON, FAULTS_FOR_A_CLUSTER = 250, 100


def plants(faults):
    """Whether each is a cluster, and its number of faults. They run at the same time."""
    for cluster, share, most in [(0, 1 - CLUSTER_SHARE, FAULTS_FOR_A_DAEMON),
                                 (1, CLUSTER_SHARE, FAULTS_FOR_A_CLUSTER)]:
        count = math.ceil(faults * share / most)
        yield from [(cluster, math.ceil(faults * share / count))] * count


def test_readings_and_alerts_survive_faults(spawn, tmp_path):
    faults, seed = int(os.environ.get("SUAVITY_FAULTS", 50)), os.environ.get("SUAVITY_SEED", "1")
    runs = []
    for index, (cluster, count) in enumerate(plants(faults)):
        (folder := tmp_path / f"plant-{index}").mkdir()
        runs.append(isolated(spawn, "fault_plant.py", folder, f"{seed}-{index}", count, cluster,
                             int(can_make_networks()), int(can_make_disks())))
    try:
        failed = [run for run in runs if run.wait(timeout=None) != 0]
    finally:
        for run in runs:
            run.send_signal(signal.SIGTERM)
    assert not failed, "\n".join(run.stderr for run in failed)

    kinds, totals = collections.Counter(), collections.Counter()
    for run in runs:
        result = json.loads(run.stdout)
        kinds.update(result.pop("faults"))
        totals.update(result)
    print(f"\nseed {seed}: {kinds.total()} faults in {len(runs)} plants: {dict(kinds)}; "
          f"{dict(totals)}")
    assert kinds.total() >= faults and totals["alert events"] > 0
    assert len(kinds) >= 3 + can_make_networks() + 2 * can_make_disks()


@pytest.mark.parametrize("kind, possible, reason", [
    ("partitions", can_make_networks, "network namespaces need root, or user namespaces"),
    ("power cuts and full disks", can_make_disks, "mounting a loop device needs root")])
def test_this_machine_can_make_the_faults(kind, possible, reason):
    """Shows in the results what the test above had to leave out."""
    if not possible():
        pytest.skip(f"no {kind}: {reason}")
