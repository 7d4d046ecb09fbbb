"""Ctrl-C stops a run, and leaves the package usable."""

import signal
import subprocess
import sys
import time

import pytest

from rfssa_core._base.interrupts import interrupts_kept

INTERRUPTED = """
import signal, sys, rfssa_core as rf
signal.signal(signal.SIGINT, signal.default_int_handler)
network = rf.Network([("-> X", 1e9)])
rf.simulate(network, [0, 1e-6], 2)
print("started", flush=True)
try:
    rf.simulate(network, [0, 1e6], 2, workers=2)
except KeyboardInterrupt:
    print("stopped", flush=True)
print(int(rf.simulate(network, [0, 1e-6], seed=1)["X"][0, 1]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_endless_run_shows_progress_stops_on_ctrl_c_and_the_next_call_works():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", INTERRUPTED], **pipes) as process:
        try:
            assert process.stdout.readline() == "started\n"
            assert "simulating" in process.stderr.read(15)
            process.send_signal(signal.SIGINT)
            sent = time.monotonic()
            assert process.stdout.readline() == "stopped\n"
            assert time.monotonic() - sent < 1
            assert 850 < int(process.stdout.readline()) < 1150
        finally:
            process.kill()


def test_an_interrupt_that_a_callback_swallows_is_raised_again():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), interrupts_kept():
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                swallowed = True
        assert swallowed and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
