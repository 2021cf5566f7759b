"""The entry point of `feederplan` and of `python -m feederplan`. Both work in any folder."""

import sys
from pathlib import Path
from typing import NoReturn

from feederplan.installation import load_own_packages


def main() -> NoReturn:
    load_own_packages()
    from feederplan.cli import main as command_line

    command_line.main()


if __name__ == "__main__":
    if sys.path and not sys.flags.safe_path and Path(sys.path[0]) == Path.cwd():
        del sys.path[0]  # `-m` has put the working directory there, where a user's file could hide any library
    main()
