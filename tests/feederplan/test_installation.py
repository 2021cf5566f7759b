"""feederplan beside a user's own modules, and inside a user's own process."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.commands import saved, summary
from tests.studies import tiny

BROKEN = "raise SystemExit('the module of the user was imported')\n"


def python(script):
    Path("script.py").write_text(script)
    return subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(("file", "culprit"), [("planning.py", "planning.py"), ("cases/__init__.py", "cases")])
def test_a_module_that_hides_one_of_ours_is_named_in_one_line(file, culprit):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text(BROKEN)
    last_line = python("import feederplan\nfeederplan.list_cases()\n").stderr.splitlines()[-1]
    assert last_line.startswith(f"ImportError: Rename {Path(culprit).resolve()}:")


def test_a_folder_of_data_hides_nothing():
    Path("cases").mkdir()
    assert "mv97" in python("import feederplan\nprint(feederplan.list_cases())\n").stdout


def test_the_command_and_its_ranks_work_among_modules_of_our_names():
    study = saved(tiny())
    Path("cases").mkdir()
    for file in ("planning.py", "hpc.py", "decomposition.py", "cases/__init__.py"):
        Path(file).write_text(BROKEN)
    on_the_path = os.environ | {
        "PYTHONPATH": os.pathsep.join([".", *os.environ.get("PYTHONPATH", "").split(os.pathsep)])
    }
    script = Path(sysconfig.get_path("scripts"), "feederplan")
    subprocess.run([script, "solve", study, "--ranks", "2", "--out", "run"], env=on_the_path, check=True, timeout=120)
    assert (summary("run")["status"], summary("run")["ranks"]) == ("converged", 2)

    Path("numpy.py").write_text(BROKEN)
    subprocess.run([sys.executable, "-m", "feederplan", "check", study], check=True, timeout=120)


def test_the_command_loads_no_part_of_scipy_that_it_does_not_use():
    command = [sys.executable, "-X", "importtime", "-m", "feederplan", "solve", saved(tiny())]
    imports = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stderr
    assert "pyomo.core" in imports
    assert "scipy.stats" not in imports


def test_a_solve_leaves_the_callers_libraries_as_they_were():
    done = python(
        "import logging, feederplan\n"
        "feederplan.solve('storage-2bus')\n"
        "from pyomo.common.dependencies import scipy\n"
        "print(scipy.stats.norm.cdf(0), logging.getLogger().handlers, logging.getLogger('feederplan').handlers)\n"
    )
    assert (done.stdout, done.stderr) == ("0.5 [] []\n", "")
