"""Run `stopwatch.py TIMEOUT COMMAND...`, then print the command's cost as one line of JSON.

This is a process of its own because Linux starts a child's peak memory at that of its parent.
"""

import json
import resource
import subprocess
import sys
import threading
import time

if __name__ == "__main__":
    start = time.perf_counter()
    child = subprocess.Popen(sys.argv[2:])
    # A timer, because `wait(timeout=...)` polls, which would blur the time by up to 50 ms.
    alarm = threading.Timer(float(sys.argv[1]), child.kill)
    alarm.start()
    status = child.wait()
    wall = time.perf_counter() - start
    alarm.cancel()
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print()
    print(json.dumps({"status": status, "wall": wall, "cpu": usage.ru_utime + usage.ru_stime, "peak": peak}))
