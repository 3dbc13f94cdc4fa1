"""The element in gst-launch-1.0 with the real daemon, and the manual's commands as they stand."""

import re
import shlex
import signal
import socket
import time

import pytest
import sounds
from clients import Reading, Token, connect
from harness import (SOURCE, free_port, gst_command, gst_launch, gst_python, run,
                     suavity_json, wait_until)
from microphones import (ENGINE_PERIOD, LIVE, PERIOD, alsa_device, certificate, first, http_server,
                         listen, multicast_network, pipewire_node, rtsp_server)

# Ten readings, as fast as they can be made.
RECORDING = "suavitytestsrc samples-per-buffer=48000 num-buffers=10"
# A reading for each buffer.
FAST = "suavitytestsrc is-live=true samples-per-buffer=960 ! suavity source-id=m interval=20000000"


def commands_in(page, language="sh"):
    blocks = re.findall(rf"```{language}\n(.*?)```", (SOURCE / "docs" / page).read_text(), re.S)
    return [block.replace("\\\n", "") for block in blocks]


def words_of(command, replacements):
    for old, new in replacements.items():
        command = command.replace(old, str(new))
    return shlex.split(command)


def latest(daemon):
    return {each.source_id: each.latest_reading for each in connect(daemon).list_sources().sources}


def heard(daemon, source_id="m"):
    """The stream times in ms of the stored readings."""
    readings = connect(daemon).history(source_id) if source_id in latest(daemon) else []
    return [each.stream_time.ToMilliseconds() for each in readings]


def assert_unbroken(times):
    assert sorted(times) == list(range(20, 20 * len(times) + 1, 20))


def test_a_real_compressor_is_stored_across_a_restart(daemon, recordings):
    clip = sorted((recordings / "piston-compressor/Healthy").glob("*.wav"))[0]
    output = gst_launch(["-m", "filesrc", f"location={clip}"], "! wavparse !",
                        f"suavity source-id=c1 server={daemon.address} ! fakesink").stdout
    assert re.findall(r"state=\(string\)(\w+)", output)[-1] == "RUNNING"
    daemon.restart()
    last = suavity_json("history", "c1", "--server", daemon.address)[-1]
    assert last["state"] == "RUNNING"
    assert 0.415 <= last["cycle"]["period_seconds"] <= 0.45


def test_a_file_leaves_as_it_came_and_the_seed_decides_the_sound(tmp_path):
    def play(name, seed, element):
        gst_launch(f"{RECORDING} noise=1 seed={seed} ! audioconvert dithering=none !",
                   f"audio/x-raw,format=S24BE ! {element} ! filesink location={tmp_path / name}")
        return (tmp_path / name).read_bytes()

    assert play("a", 1, "identity") == play("b", 1, "suavity") != play("c", 2, "suavity")


@pytest.mark.parametrize("properties, words", [
    ("source-id=<b>", "source id contains '<'"),
    ("interval=1", "interval"),
    ("scale=eular", "not manet, euler"),
    ("start-time=yesterday", "start-time"),
    ("server=a:b", "not HOST:PORT"),
    ("spool-dir=x", "set server too"),
    ("server=127.0.0.1:1 spool-dir=/dev/null/x", "/dev/null/x: Not a directory"),
    ("server=127.0.0.1:1 token-file=/dev/null", "token-file /dev/null"),
])
def test_a_wrong_property_is_named(properties, words):
    result = gst_launch(f"{RECORDING} ! suavity {properties} ! fakesink", status=None)
    assert result.returncode != 0 and words in result.stderr


def test_a_channel_that_the_sound_lacks_is_an_error(spawn):
    # No exit is awaited: gst-launch-1.0 hangs if an error comes before its main loop has started.
    process = spawn(*gst_command(f"{RECORDING} ! suavity channel=1 ! fakesink"))
    process.wait_for_output("doesn't want to preroll")
    assert re.search("ERROR: .*the sound has 1 channel", process.stderr)


def test_an_undelivered_rest_is_reported_and_a_spool_keeps_it(daemon, tmp_path):
    daemon.stop()
    pipeline = f"{RECORDING} ! suavity source-id=m server={daemon.address} drain-timeout=0"
    assert "10 readings were not delivered" in gst_launch(pipeline, "! fakesink", status=1).stderr
    spooled = gst_launch(pipeline, "spool-dir=spool ! fakesink", cwd=tmp_path)
    assert "spool keeps them for the next start" in spooled.stdout

    daemon.start()
    first_example, drain = commands_in("element.md")[:2]
    assert "state=(string)RUNNING" in run(*shlex.split(first_example)).stdout
    run(*words_of(drain, {"127.0.0.1:7440": daemon.address}), cwd=tmp_path)
    assert heard(daemon) == list(range(1000, 10001, 1000))
    assert not list((tmp_path / "spool").iterdir())


def test_it_exits_while_connecting_or_waiting(spawn):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        server = f"server=127.0.0.1:{mute.getsockname()[1]}"
        mute.settimeout(60)
        # One that waits for room in its queue, and one that is live.
        for pipeline in f"{RECORDING} ! suavity max-queue-readings=1", FAST:
            process = spawn(*gst_command("-m", pipeline, server, "! fakesink"))
            process.wait_for_output("source_id")
            assert process.stop(signal.SIGINT) in (0, 1)
            assert "not delivered" in process.stderr
        # A program that never stops its pipeline.
        run(gst_python(), "-c", f"""if True:
            import gi
            gi.require_version("Gst", "1.0")
            from gi.repository import Gst
            import ctypes
            Gst.init(None)
            pipeline = Gst.parse_launch("{FAST} {server} ! fakesink")
            pipeline.set_state(Gst.State.PLAYING)
            pipeline.get_bus().timed_pop_filtered(Gst.CLOCK_TIME_NONE, Gst.MessageType.ELEMENT)
            ctypes.CDLL(None).exit(0)""")


def test_it_reconnects_and_fails_over_from_a_frozen_daemon_without_a_gap(spawn, start_daemon):
    main, spare = start_daemon(), start_daemon()
    spare.stop()
    pipeline = spawn(*gst_command("-e", FAST, "signal-timeout=0",
                                  f"server={main.address},{spare.address} ! fakesink"))
    wait_until(lambda: heard(main))
    main.kill()
    pipeline.wait_for_output(f"cannot publish to {spare.address}")
    main.start()
    back_at, count = time.monotonic(), len(heard(main))
    wait_until(lambda: len(heard(main)) > count)
    assert time.monotonic() - back_at < 5

    spare.start()
    main.process.send_signal(signal.SIGSTOP)
    wait_until(lambda: heard(spare))
    assert pipeline.stop(signal.SIGINT) == 0
    main.process.send_signal(signal.SIGCONT)
    assert_unbroken(set(heard(main)) | set(heard(spare)))


def test_a_full_spool_disk_loses_nothing(spawn, daemon, tmp_path):
    namespace = ["unshare", "--map-root-user", "--mount"]
    if run(*namespace, "true", status=None).returncode:
        pytest.skip("mount namespaces are not allowed")
    daemon.stop()
    pipeline = spawn(*namespace, "sh", "-ec", 'mount -t tmpfs -o size=8k none "$0"; exec "$@"',
                     tmp_path, *gst_command("-e", FAST, f"signal-timeout=0 spool-dir={tmp_path}",
                                            f"server={daemon.address} ! fakesink"))
    pipeline.wait_for_output("No space left on device")
    daemon.start()
    wait_until(lambda: len(heard(daemon)) > 100)
    assert pipeline.stop(signal.SIGINT) == 0
    assert_unbroken(heard(daemon))


def test_tls_and_a_token_that_is_limited_and_then_replaced(spawn, start_daemon, tmp_path):
    daemon = start_daemon()
    admin = connect(daemon, connect(daemon).create_token(Token.ADMIN).secret)
    reader = admin.create_token(Token.READ).secret
    publisher = admin.create_token(Token.PUBLISH, source_prefix="hall/").secret
    daemon.stop()
    both, ca = certificate(tmp_path), tmp_path / "ca.pem"
    daemon = start_daemon("--tls-cert", both, "--tls-key", both, "--tls-client-ca", ca,
                          data_dir=daemon.data_dir)
    token = tmp_path / "token"
    token.write_text(reader + "\n")
    access = (f"server={daemon.address} tls-ca={ca} tls-cert={both} tls-key={both}"
              f" token-file={token} drain-timeout=60000000000")
    pipeline = spawn(*gst_command(RECORDING, f"! suavity source-id=yard/m {access}",
                                  f"! suavity source-id=hall/m {access} ! fakesink"))
    pipeline.wait_for_output("cannot publish")
    (tmp_path / "new").write_text(publisher + "\n")
    (tmp_path / "new").replace(token)
    assert pipeline.wait() == 0
    assert "refused a reading" in pipeline.stdout
    assert not any(secret in pipeline.stdout + pipeline.stderr for secret in (reader, publisher))
    local = ["--server", f"unix:{daemon.data_dir}/admin.sock"]
    assert len(suavity_json("history", "hall/m", *local)) == 10
    assert len(suavity_json("sources", *local)) == 1


def test_every_recipe_for_a_microphone(spawn, daemon, tmp_path_factory):
    folder = tmp_path_factory.mktemp("d")
    camera, unicast, described = free_port(), free_port(), free_port()
    rtsp_server(spawn, camera)
    env = {**alsa_device(spawn, folder), **pipewire_node(spawn, tmp_path_factory.mktemp("p"))}
    spawn(*gst_command(LIVE, "! audioconvert ! rtpL16pay !",
                       f"multiudpsink clients=127.0.0.1:{unicast},127.0.0.1:{described}"))
    (folder / "microphone.sdp").write_text(
        f"v=0\nc=IN IP4 127.0.0.1\nm=audio {described} RTP/AVP 96\na=rtpmap:96 L16/48000/1\n")
    inside = multicast_network(spawn)
    machines = "piston-compressor," * 4 + "asymmetric-engine" + ",symmetric-engine" * 3
    spawn(*inside, *gst_command(LIVE, f"machine={machines} ! audioconvert ! rtpL24pay !",
                                "udpsink host=239.69.1.1 port=5004"))

    content = sounds.wav(folder / "sound.wav", sounds.machine(30, period=PERIOD)).read_bytes()
    with http_server(content, 30) as web:
        # The daemon's socket file can be reached from the multicast network too.
        places = {"127.0.0.1:7440": f"unix:{daemon.data_dir}/admin.sock",
                  "camera.example/stream": f"127.0.0.1:{camera}/film",
                  "address=0.0.0.0 port=5004": f"address=127.0.0.1 port={unicast}",
                  "microphone.example": f"127.0.0.1:{web}", "hw:1": "mic"}
        recipes = commands_in("microphones.md")
        assert len(recipes) == 8
        processes = [spawn(*(inside if "239." in recipe else []), *words_of(recipe, places),
                           env=env, cwd=folder) for recipe in recipes]

        def locked(source_id):
            reading = latest(daemon).get(source_id, Reading())
            return reading.cycle.period_seconds == pytest.approx(
                ENGINE_PERIOD if source_id == "aes67/4" else PERIOD, rel=0.002)

        for recipe, process in zip(recipes, processes):
            for source_id in re.findall(r"source-id[= ](\S+)", recipe):
                process.wait_until(lambda: locked(source_id), source_id)

    [config] = commands_in("microphones.md", "ini")
    (folder / "m.conf").write_text(
        config.replace("camera.example/stream", f"127.0.0.1:{camera}/L16"))
    assert first(listen(spawn, "--config", folder / "m.conf"))["method"]["rpm"] == 750
