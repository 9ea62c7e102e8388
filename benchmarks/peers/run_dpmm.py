"""dpmm's MST or AIM: `run_dpmm METHOD DEGREE TABLE.csv SIZES OUT.csv`, with SIZES as JSON text.

Both are calibrated for adding or removing a row. Domain compression is on, as it is by default: it makes them faster.
"""

import json
import sys

import pandas as pd
from dpmm.models.aim import AIMGM
from dpmm.models.mst import MSTGM

if __name__ == "__main__":
    method, degree, source, sizes, target = sys.argv[1:]
    table = pd.read_csv(source)
    settings = {"epsilon": 1.0, "delta": 1e-9, "domain": json.loads(sizes), "n_jobs": 1}
    model = AIMGM(degree=int(degree), **settings) if method == "AIM" else MSTGM(**settings)
    model.fit(table)
    model.generate(n_records=len(table)).to_csv(target, index=False)
