"""How every peer script ends: do the job, and print its answer and its time after the imports."""

import json
import os
import sys
import time

WARM = bool(os.environ.get("WARM"))  # do the job again for each line of input, so that rivals can take turns
MARK = "result: "  # some peers print on their own


def report(job):
    for _ in sys.stdin if WARM else range(1):
        start = time.perf_counter()
        answer = job()
        print(f"\n{MARK}{json.dumps({'answer': answer, 'seconds': time.perf_counter() - start})}", flush=True)
