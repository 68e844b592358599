"""A user's whole script: import, read a file, fit once. jaxsurv keeps its programs in the folder.

Usage: python startup.py TOOL SAMPLE.csv CACHE
"""

import json
import os
import sys

import pandas as pd

tool, sample, cache = sys.argv[1:]
frame = pd.read_csv(sample)
if tool == "lifelines":
    from lifelines import CoxPHFitter

    errors = CoxPHFitter().fit(frame, "time", "exact").standard_errors_
else:
    import jaxsurv as js

    os.environ["JAXSURV_CACHE"] = cache
    formula = " + ".join(frame.filter(regex="^x"))
    frame["censored"] = 1 - frame["exact"]
    errors = js.ZeroInflatedCox(formula, formula).fit(frame, js.left_censored("time", "censored")).se
print(json.dumps(list(errors), allow_nan=False))
