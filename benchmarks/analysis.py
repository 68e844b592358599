"""An ordinary analysis of a trial with 929 patients, as a user's script would make it. See `waiting.py`."""

import sys
import time
import warnings

import pandas as pd

patients, started = pd.read_csv(sys.argv[1]), time.perf_counter()

import jaxsurv as js  # noqa: E402

warnings.simplefilter("ignore")
outcome = js.right_censored("time", event="status")
FORMULAS = {"rx": "rx", "rx + age": "rx + node4", "rx + age + sex + node4": "rx + node4 + obstruct"}

plain = [js.Cox(formula, ties="efron").fit(patients, outcome) for formula in FORMULAS]
cures = [js.MixtureCure(*formulas).fit(patients, outcome) for formulas in FORMULAS.items()]
of_men = js.MixtureCure("rx", "rx").fit(patients.query("sex == 1"), outcome)
for fit in *plain, *cures, of_men:
    assert fit.converged
    print(fit.summary())
print(plain[-1].proportional_hazards_test())
print(cures[-1].predict_survival_interval(patients.head(3), [365, 1000, 2000]))
print(cures[-1].bootstrap(200).se, cures[-1].profile_conf_int())
print(time.perf_counter() - started)
