"""Reading, importing and sampling leave the caller's process as they found it, and print nothing."""

import logging
import subprocess
import sys
import warnings
from contextlib import nullcontext
from pathlib import Path

import pandapower
import pandapower.networks
import pytest

import feederplan
from cases.importers.conversion import convert
from tests.cases.sampling.helpers import measurements

CALLER = """
import csv, locale, logging, warnings
from pathlib import Path

import numpy as np

from cases.importers.conversion import convert
from cases.sampling.days import read_days
from cases.sampling.reduction import typical_days


def global_state():
    loggers = [logging.getLogger(), logging.getLogger("pandapower")]
    return {
        "loggers": [(logger.level, logger.disabled, list(logger.handlers)) for logger in loggers],
        "warning filters": list(warnings.filters),
        "csv": csv.field_size_limit(),
        "locale": locale.setlocale(locale.LC_ALL),
        "numpy": np.geterr(),
    }


before = global_state()
study = convert(Path("net.json"), {}, None, ()).study
days = read_days(Path("series.xlsx"), study.profiles, 1.0, None, [])
typical_days(days, study, 3, seed=1)
changed = {name: value for name, value in global_state().items() if value != before[name]}
assert not changed, changed
"""


def test_no_global_state_is_changed():
    """This takes a new process, because libraries change the most when they are first imported."""
    pandapower.to_json(pandapower.networks.simple_four_bus_system(), "net.json")
    measurements(days=5).tz_localize(None).to_excel("series.xlsx")
    done = subprocess.run([sys.executable, "-c", CALLER], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize("fails", [False, True])
def test_pandapower_is_silent_only_during_an_import(monkeypatch, caplog, recwarn, fails):
    logger = logging.getLogger("pandapower.convert_format")

    def noisy_conversion(net):
        logger.error("during")
        warnings.warn("during", stacklevel=1)
        if fails:
            raise ValueError

    pandapower.to_json(pandapower.networks.simple_four_bus_system(), "net.json")
    monkeypatch.setattr(pandapower, "convert_format", noisy_conversion)
    caplog.set_level(logging.INFO, logger="pandapower")
    caplog.clear()
    recwarn.clear()
    with pytest.raises(feederplan.InputError) if fails else nullcontext():
        convert(Path("net.json"), {}, None, ())
    logger.info("after")
    assert (caplog.messages, recwarn.list) == (["after"], [])
