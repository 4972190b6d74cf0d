"""A simulator that is a program of its own, and that sometimes fails.

Each evaluation writes an input file, runs the program and reads the last line that it prints. When
the program fails, its stderr is shown, the evaluation counts as failed, and the search goes on.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from sskw_opt import Integer, Real, minimize_sskw

# Stands in for your program: a queue's cost an hour, for a service rate and a waiting room.
PROGRAM = """
import json, random, sys
given = json.load(open(sys.argv[1]))
rate, room = given["rate"], given["room"]
if rate * room > 25:
    sys.exit(f"queue: rate {rate} with room {room} overflows the event table")
random.seed(given["seed"])
waiting = lost = held = 0
for _ in range(4000):
    if random.random() < 1 / (1 + rate):
        lost += waiting == room
        waiting = min(waiting + 1, room)
    else:
        waiting = max(waiting - 1, 0)
    held += waiting
print("cost")
print(rate + (held + 20 * (1 + rate) * lost) / 4000)
"""
COMMAND = [sys.executable, "-I", "-S", "-c", PROGRAM]
SPACE = {"rate": Real(0.5, 5, step=0.05), "room": Integer(1, 12)}


def simulate(params, seed):
    with tempfile.TemporaryDirectory() as folder:  # its own, so that workers=4 is safe too
        Path(folder, "input.json").write_text(json.dumps(params | {"seed": seed}))
        done = subprocess.run(
            [*COMMAND, "input.json"], cwd=folder, capture_output=True, text=True, timeout=60
        )
    if done.returncode:  # check=True would raise an error that leaves out what the program said
        complaint = f"exit code {done.returncode} at {params}: {done.stderr.strip()[-500:]}"
        print(complaint, file=sys.stderr)
        raise RuntimeError(complaint)
    return float(done.stdout.splitlines()[-1])


def main():
    maxfev = 20 if "--smoke" in sys.argv else 80
    result = minimize_sskw(simulate, SPACE, paired=True, on_error="skip", maxfev=maxfev, rng=0)
    print(f"{result.params} costs {result.fun:.2f} +- {result.fun_se:.2f}")
    print(result.message)


if __name__ == "__main__":
    main()
