"""Feeds our parsers seeded mutations of sound files: python -m tests.cases.fuzzing [ROUNDS [SEED]].

Any exception but `InputError` is a failure.
"""

import random
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import feederplan
from cases.importers.conversion import convert
from cases.plans import read_plan
from cases.sampling.days import read_days
from tests.planning.test_futures import fork
from tests.studies import steps

CASE = """function mpc = case3
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1 1; 2 1 100 60 0 0.1 1 1 0 11 1 1.1 0.9
  3 1 90 40 0 0 1 1 0 11 1 1.1 0.9];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
mpc.branch = [1 2 0.09 0.04 0 0 0 0 0 0 1; 2 3 0.49 0.25 0.001 5 0 0 1.02 0 1];
define_constants;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (mpc.bus(1, BASE_KV)^2 / 10);
mpc.bus(:, 3:4) = mpc.bus(:, 3:4) / 1e3;
"""
SERIES = "time,price\n" + "".join(f"2030-10-{day} {hour:02}:00,{hour}\n" for day in (26, 27) for hour in range(24))
PLAN = "year,asset,units,future\n1,pv,1,\n2,pv,0,dear\n"
PUNCTUATION = ",;\"\n\t\r\0-+.:=[](){}^'% "
FRAGMENTS = [*PUNCTUATION, "1e999", "nan", "inf", "-1", "0", "9" * 30, "1e-300", "ä", "none", "2", "dear", "Z"]


def mutated(text, rng):
    """Replace up to three stretches of a text, each by a fragment, by nothing, or by another stretch."""
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(text) + 1)
        other = rng.randrange(len(text) + 1)
        fragments = [rng.choice(FRAGMENTS), rng.choice(FRAGMENTS)]
        copied = text[other : other + rng.randrange(30)]
        inserted = rng.choice([*fragments, "", copied])
        removed_length = rng.choice([0, 1, 1, 2, 10, len(text)])
        text = text[:start] + inserted + text[start + removed_length :]
    return text


def fuzz(folder, rounds=20_000, seed=1):
    """Damage and read one file in each round. Return how many files were read, and how many refused."""
    battery = {"storage": "e", "bus": "b", "unit_mw": 1, "unit_mwh": 2}
    study = fork(storage=battery, profiles=steps(price=[50, 60]))
    feederplan.new(folder / "study", study)
    texts = {"case.m": CASE, "series.csv": SERIES, "plan.csv": PLAN}
    for name, text in texts.items():
        (folder / name).write_text(text)
    readers = {path: lambda _: feederplan.read_study(folder / "study") for path in sorted((folder / "study").iterdir())}
    readers[folder / "case.m"] = lambda path: convert(path, {}, None, ())
    readers[folder / "series.csv"] = lambda path: read_days(path, ["price"], 1.0, None, [])
    readers[folder / "plan.csv"] = lambda path: read_plan(path, study, complete=True)
    # The study's many files share one reader, so each file with a reader of its own is listed three times.
    paths = list(readers) + 2 * [folder / name for name in texts]
    rng = random.Random(seed)
    tally = Counter()
    for _ in range(rounds):
        path = rng.choice(paths)
        sound = path.read_text()
        text = mutated(sound, rng)
        path.write_text(text)
        try:
            with warnings.catch_warnings(action="ignore"):
                readers[path](path)
            tally["read"] += 1
        except feederplan.InputError:
            tally["refused"] += 1
        except Exception as error:
            error.add_note(f"{path.name}: {text!r}")
            raise
        path.write_text(sound)
    return tally


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        given = [int(argument) for argument in sys.argv[1:]]
        print(dict(fuzz(Path(scratch), *given)))
