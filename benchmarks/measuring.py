"""The benchmark panel, and clocks."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import ndar_bayes as ndar


@cache
def panel() -> tuple[np.ndarray, ndar.Network]:
    """Simulate the paper's largest application: 68 nodes and 359 periods, of order (1, 3)."""
    network, params = ndar.Network.random(68, 0), ndar.read_model("information_technology").params
    return ndar.simulate(network, params, 359, random_seed=0).to_numpy(), network


def fastest(*calls: Callable[[], Any], seconds: float = 2.0) -> list[float]:
    """Return each call's median seconds. They take turns, so that all meet the same conditions."""
    times: list[list[float]] = [[] for _ in calls]
    end = None
    while end is None or time.perf_counter() < end or len(times[0]) < 6:
        for call, record in zip(calls, times, strict=True):
            call()
            start = time.perf_counter()
            call()
            record.append(time.perf_counter() - start)
        end = end or time.perf_counter() + seconds
    return [float(np.median(record)) for record in times]


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """Return one call's result and its seconds."""
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def in_process(program: str, **environment: str) -> dict[str, float]:
    """Run a program afresh. Return its dictionary `found`, its seconds and its peak gigabytes."""
    ending = """
import json, pathlib, re
status = pathlib.Path("/proc/self/status")
peak = re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1] if status.exists() else "nan"
print(json.dumps(globals().get("found", {}) | {"gigabytes": float(peak) * 1024 / 1e9}))
"""
    command = [sys.executable, "-W", "ignore", "-c", program + ending]
    done, seconds = timed(
        lambda: subprocess.run(
            command, capture_output=True, text=True, env=os.environ | environment
        )
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1]) | {"process": seconds}
