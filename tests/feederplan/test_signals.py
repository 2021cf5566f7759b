"""A signal that arrives during a solve from Python stops the run, and then reaches the program that has called it."""

import signal
import subprocess
import sys

import pytest

from tests.commands import summary

SCRIPT = """
import logging, os, signal
import feederplan

class SendSignal(logging.Handler):
    def emit(self, record):
        logger.removeHandler(self)
        os.kill(os.getpid(), signal.SIGTERM)

logger = logging.getLogger("feederplan")
logger.setLevel(logging.INFO)
logger.addHandler(SendSignal())
{before}
print(feederplan.solve("bus34-small", out="run").status)
"""


@pytest.mark.parametrize(
    ("before", "code", "output"),
    [
        ("signal.signal(signal.SIGTERM, signal.SIG_DFL)", -signal.SIGTERM, ""),
        ("signal.signal(signal.SIGTERM, lambda *_: print('handled'))", 0, "handled\nstopped\n"),
    ],
    ids=["without a handler", "with a handler"],
)
def test_sigterm_is_passed_on_once_the_run_is_saved(before, code, output):
    command = [sys.executable, "-c", SCRIPT.format(before=before)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (code, output), done.stderr
    assert summary("run")["status"] == "stopped"
