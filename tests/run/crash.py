"""Runs the command with small blocks, and sends it a signal just before a chosen call.

Usage: crash.py SIGNAL MODULE:ATTRIBUTE CALL_NUMBER ARGUMENTS...
"""

import itertools
import os
import pkgutil
import signal
import sys
import time

from geochange._cli.main import main
from geochange._plan import plan

if __name__ == "__main__":
    _, name, target, number, *sys.argv[1:] = sys.argv
    owner, attribute = target.rsplit(".", 1)
    original, calls = pkgutil.resolve_name(target), itertools.count(1)

    def fatal(*arguments, **options):
        if next(calls) == int(number):
            os.kill(os.getpid(), signal.Signals[name])
            time.sleep(0.2)
        return original(*arguments, **options)

    setattr(pkgutil.resolve_name(owner), attribute, fatal)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    plan.BLOCK = 64
    main()
