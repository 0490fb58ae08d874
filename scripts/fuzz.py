#!/usr/bin/env python3
"""Feed the parsers damaged input, and list each kind of crash, stray warning or slow answer.

python3 scripts/in_venv.py python scripts/fuzz.py [--runs N] [--first SEED] [TARGET ...]

A seed gives the same input every time: repeat a finding with --first SEED --runs 1 --keep FOLDER.
"""

import argparse
import random
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import emadj
from tests.release.fuzzing import TARGETS

CPU_SECONDS = 10
MEMORY = 4_000_000_000


class TooSlow(BaseException):
    pass


def give_up(*_):
    raise TooSlow(f"no answer within {CPU_SECONDS} s")


def fuzz(name, seeds, folder):
    kinds, accepted = set(), 0
    for seed in seeds:
        read = TARGETS[name](random.Random(seed), folder)
        signal.setitimer(signal.ITIMER_VIRTUAL, CPU_SECONDS)
        try:
            read()
            accepted += 1
        except emadj.EmadjError:
            pass
        except (Exception, TooSlow) as error:
            frames = traceback.extract_tb(error.__traceback__)
            frame = next((own for own in frames[::-1] if "emadj" in Path(own.filename).parts), frames[-1])
            kind = f"{Path(frame.filename).name}:{frame.lineno}: {type(error).__name__}"
            if kind not in kinds:
                print(f"{name}, seed {seed}: {kind}: {str(error)[:150]}", flush=True)
            kinds.add(kind)
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    print(f"{name}: {len(seeds):,} inputs, {accepted:,} accepted, {len(kinds)} kinds of fault", flush=True)
    return len(kinds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--runs", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder in which the last input stays")
    arguments = parser.parse_args()
    if arguments.keep:
        Path(arguments.keep).mkdir(parents=True, exist_ok=True)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    signal.signal(signal.SIGVTALRM, give_up)
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", emadj.EmadjWarning)
    seeds = range(arguments.first, arguments.first + arguments.runs)
    with tempfile.TemporaryDirectory() as folder:
        faults = [fuzz(name, seeds, arguments.keep or Path(folder)) for name in arguments.targets or TARGETS]
    return int(any(faults))


if __name__ == "__main__":
    sys.exit(main())
