"""Fixtures for tests of the real programs. harness.py has the helpers behind them."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

import grpc_quirks  # noqa: E402
import harness  # noqa: E402


def pytest_configure(config):
    """Generates the stubs: `suavity.v1.*_pb2[_grpc]`, `health_pb2` and `reflection_pb2`."""
    stubs = tempfile.mkdtemp(prefix="suavity-stubs-")
    config.add_cleanup(lambda: shutil.rmtree(stubs))
    for root in harness.SOURCE / "proto", Path(__file__).parent / "standard":
        subprocess.run(
            ["protoc", f"--proto_path={root}", f"--python_out={stubs}", f"--grpc_out={stubs}",
             f"--plugin=protoc-gen-grpc={shutil.which('grpc_python_plugin')}",
             *root.rglob("*.proto")],
            check=True)
    sys.path.insert(0, stubs)
    harness.set_up_environment()
    grpc_quirks.stop_deadlock_detection()


def owned_processes():
    processes = []

    def start(*command, **options):
        processes.append(harness.Process(*command, **options))
        return processes[-1]

    yield start
    for process in reversed(processes):
        process.close()


def owned_daemons(tmp_path_factory):
    daemons = []

    def start(*arguments, data_dir=None, **options):
        daemons.append(harness.Daemon(data_dir or tmp_path_factory.mktemp("data"), *arguments,
                                      **options))
        return daemons[-1].start()

    yield start
    for daemon in reversed(daemons):
        daemon.close()


@pytest.fixture
def spawn():
    """spawn(*command) starts a harness.Process that ends with the test."""
    yield from owned_processes()


@pytest.fixture(scope="module")
def module_spawn():
    yield from owned_processes()


@pytest.fixture
def start_daemon(tmp_path_factory):
    """start_daemon(*arguments, data_dir=None) gives a running harness.Daemon."""
    yield from owned_daemons(tmp_path_factory)


@pytest.fixture(scope="module")
def module_start_daemon(tmp_path_factory):
    yield from owned_daemons(tmp_path_factory)


@pytest.fixture
def daemon(start_daemon):
    return start_daemon()


@pytest.fixture(scope="session")
def recordings():
    folder = os.environ.get("SUAVITY_RECORDINGS")
    if not folder:
        pytest.skip("SUAVITY_RECORDINGS is not set")
    return Path(folder)


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, driven by Selenium, that keeps off the network."""
    from selenium import webdriver
    from selenium.webdriver.chrome.service import Service

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync",
                 "disable-background-networking", "disable-component-update",
                 "disable-dev-shm-usage", "window-size=1280,900",
                 "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"):
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    driver = webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)
    yield driver
    driver.quit()
