"""Timing, memory, and the rows of the table."""

import json
import math
import os
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from typing import NamedTuple

#: The tests set this variable, and run each suite that calls `sized`.
TINY = "XINTERP_BENCH_TINY"


def sized(full, tiny):
    """The size of a benchmark, or the one that only shows that it still runs."""
    return tiny if os.environ.get(TINY) else full


def has_peer(module):
    """A full run needs every peer. The tests do without those that are not installed."""
    return sized(True, bool(find_spec(module)))


@dataclass
class Row:
    case: str
    peer: str
    value: float
    unit: str
    most: float | None = None
    least: float | None = None

    def __str__(self):
        bounds = [("≥", self.least), ("≤", self.most)]
        aim = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        missed = self.value > (self.most or self.value) or self.value < (self.least or self.value)
        verdict = ("NO" if missed else "yes") if aim else ""
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.case} | {self.peer} | {value}{self.unit} | {aim} | {verdict} |"


def time_ratio(case, peer, ours, theirs, most=None):
    return Row(case, peer, ours / theirs, "× the time", most=most)


def speed_up(case, peer, ours, theirs, least=None):
    return Row(case, peer, theirs / ours, "× the speed", least=least)


def seconds(work, repeats=5, patience=5):
    """The best of several runs; of just two if they take longer than `patience`."""
    times = []
    while len(times) < sized(2, 1) or (len(times) < sized(repeats, 1) and min(times) < patience):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


class Work(NamedTuple):
    call: Callable[[], object]
    samples: int


def in_turn(first, second, rounds=5):
    """The best time per sample of each. Taking turns, they meet the same load on the machine."""
    best = [math.inf, math.inf]
    for _ in range(sized(rounds, 1)):
        for i, work in enumerate((first, second)):
            start = time.perf_counter()
            work.call()
            best[i] = min(best[i], (time.perf_counter() - start) / work.samples)
    return best


def fresh(setup, work, **options):
    """Run `work` in a new process: its seconds, and resident bytes before it and at the peak."""
    script = f"""
import json, time, psutil, resource
{textwrap.dedent(setup)}
before, start = psutil.Process().memory_info().rss, time.perf_counter()
{textwrap.dedent(work)}
took = time.perf_counter() - start
try:  # ru_maxrss starts from the parent's
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
except OSError:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([took, before, peak]))
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True, **options)
    return json.loads(output.splitlines()[-1])
