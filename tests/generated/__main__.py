"""Examines a range of seeds on all cores, and prints each fault and the tally of endings."""

import sys
import time
import traceback
import warnings
from collections import Counter
from functools import partial
from importlib import import_module
from multiprocessing import Pool

from hpc.mpi.launch import tune_process


def examined(kind, seed):
    from tests.generated.checks import Verdict

    examine = import_module(f"tests.generated.{kind}").examine
    warnings.simplefilter("error", RuntimeWarning)  # NumPy's, which would reach a user's terminal
    started = time.monotonic()
    try:
        verdict = examine(seed)
    except Exception:
        verdict = Verdict(seed, faults=[traceback.format_exc(limit=-2)])
    return verdict, time.monotonic() - started


def main(first, last, kind="checks"):
    tune_process()
    endings = Counter()
    faulty = 0
    with Pool(maxtasksperchild=25) as pool:
        for verdict, seconds in pool.imap_unordered(partial(examined, kind), range(first, last + 1)):
            endings.update(verdict.endings.items())
            faulty += bool(verdict.faults)
            print(f"seed {verdict.seed}: {', '.join(verdict.endings.values())} in {seconds:.1f} s", flush=True)
            for fault in verdict.faults:
                print(f"  FAULT {verdict.seed}: {fault}", flush=True)
    for (method, status), count in sorted(endings.items()):
        print(f"{method:10} {status:12} {count:5}")
    print(f"{faulty} seeds have faults.")
    return 1 if faulty else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), int(sys.argv[2]), *sys.argv[3:]))
