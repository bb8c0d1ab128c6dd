"""Time the version of dspg that this Python has installed: python version.py

Each line of standard input names a request that `structured.py` saved. Each line of output is a JSON object.
"""

import json
import sys
import time

import numpy as np

import dspg


def attempt(request):
    began = time.perf_counter()
    try:
        result = dspg.solve(request)
    except dspg.NoSolution as error:
        return {"seconds": time.perf_counter() - began, "ending": error.code, "iterations": 0}
    return {"seconds": time.perf_counter() - began, "ending": result.termination, "iterations": result.iterations}


if __name__ == "__main__":
    dspg.warm_up()
    for line in sys.stdin:
        with open(line.strip()) as file:
            request = json.load(file, object_hook=lambda fields: np.load(fields["npy"]) if "npy" in fields else fields)
        print(json.dumps(attempt(request)), flush=True)
