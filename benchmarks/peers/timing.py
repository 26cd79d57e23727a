"""How every peer script ends: do the job, and print its answer and its time after the imports."""

import json
import os
import time


def report(job):
    seconds = []
    for _ in range(4 if os.environ.get("WARM") else 1):
        start = time.perf_counter()
        answer = job()
        seconds.append(time.perf_counter() - start)
    print(json.dumps({"answer": answer, "seconds": min(seconds)}))
