import json
import warnings

import numpy as np
import optax
import pandas as pd

import jaxsurv as js
from jaxsurv.files.archive import VERSION

from ..samples import COX, CURE, DELAYED, LEFT, RIGHT, ZERO_INFLATED
from . import FOLDER, figures
from .own_code import own_code

warnings.simplefilter("ignore")
random = np.random.default_rng(0)
right, cure, other = COX.data(decimals=4), CURE.data(decimals=3), ZERO_INFLATED.data(1)
left = ZERO_INFLATED.data().assign(time2=other["time"], censored2=other["censored"])
right["first"], right["second"] = (
    right["exact"] & (right["copies"] > 1),
    right["exact"] & (right["copies"] == 1),
)
right["lower"], right["upper"] = (
    right["time"] * random.random(90) - 1,
    right["time"] + random.exponential(3, 90),
)
heavy = np.exp(random.normal(size=90) * 1.5)
frail = right.assign(
    time=np.expm1(2 * np.random.default_rng(1).exponential(size=90)) * np.exp(-3 * right["x"])
)
tied, noise = COX.data(decimals=0), 1 + 3e-12 * random.integers(3, size=90)
early = cure.assign(entry=0.0, time=cure["time"] / 2, exact=False)
intervals = pd.concat([early, cure.assign(entry=early["time"], z=1 - cure["z"])]).reset_index(names="id")
plain, weibull = js.ZeroInflatedCox("x"), js.ZeroInflatedCox("x", baseline="weibull")
both, risks = (LEFT, js.left_censored("time2", "censored2")), js.competing_risks("time", "first", "second")
windows = js.doubly_truncated("time", "lower", "upper")
odd = right.assign(**{name: random.normal(size=90) for name in ("x y", "x_y", "0", "1", "x.1")})
odd["dose µg"] = right["copies"]


def own(name):
    return own_code(name)["model"]


fits = {
    "cox": js.Cox("bs(x, df=3) + C(site) + scale(z)", "efron").fit(right, RIGHT, weights="copies"),
    "zero-inflated": ZERO_INFLATED.fit(
        left, strata="site", cluster=np.arange(90) // 2, penalty=js.Ridge(0.5)
    ),
    "mal": js.ZeroInflatedCox("x", method="mal").fit(left, LEFT),
    "reversed": js.ZeroInflatedReversedCox("x").fit(left, LEFT),
    "pair": js.BivariateZeroInflated(plain, weibull, js.Frank()).fit(left, both),
    "joint-pair": js.BivariateZeroInflated(weibull, weibull, js.Clayton(tau=0.1), "joint", 1.0).fit(
        left, both
    ),
    "cure": js.MixtureCure("x", "x", js.BoxCox(0.5)).fit(cure, RIGHT),
    "dependent": js.DependentCensoringCure("x", None).fit(right, risks),
    "aft": js.AFTCure("x").fit(cure, RIGHT),
    "modified": js.ModifiedCox("x").fit(right, js.doubly_censored("time", "second", "censored")),
    "truncated": js.DoublyTruncatedCox("x").fit(right, windows),
    "row-model": own("row-model").fit(frail, RIGHT),
    "row-model-large-values": own("row-model-large-values").fit(left.eval("time = 200 * time"), LEFT),
    "network": own("network").fit(right, RIGHT, solver=js.Optimizer(optax.adam(0.02), max_steps=30)),
    "own-transform": own("own-transform").fit(cure, RIGHT),
    "own-law": own("own-law").fit(right, windows),
    "own-copula": own("own-copula").fit(left, both),
    "own-penalty": COX.fit(right, **own_code("own-penalty")),
    "estimated-transform": js.MixtureCure("x + z", None, js.Logarithmic()).fit(frail, RIGHT),
    "strata": COX.model.fit(right, DELAYED, strata=["site", "copies"]),
    "weights": COX.fit(right, weights=right["copies"].to_numpy() - 1, sampling_weights=random.random(90)),
    "start-stop": CURE.model.fit(intervals, js.right_censored("time", "exact", "entry", "id")),
    "tied": COX.fit(tied, weights="copies"),
    "tied-zero-inflated": ZERO_INFLATED.fit(ZERO_INFLATED.data(decimals=0)),
    "odd-names": js.Cox("scale(`x y`) + poly(x.1, 2):C(site) + log(`dose µg`) + `0`").fit(odd, RIGHT),
}
if VERSION >= 3:
    coarse = left.assign(time=np.ceil(left["time"]), time2=np.ceil(left["time2"]))
    fits |= {
        "grouped": js.Cox("x + z").fit(tied, DELAYED, weights="copies"),
        "grouped-pair": js.BivariateZeroInflated(plain, plain).fit(coarse, both),
    }
is_seen = left["exact"] & (left["time"] < 0.5)
cells = left.assign(
    cell=left["time"].astype(str).mask(left["censored"], "ND").mask(is_seen, "<LOQ"),
    limit=np.where(is_seen, 0.5, 0.1),
)
fits |= {
    "doubly-censored": js.Cox("x + z").fit(right, js.doubly_censored("time", "second", "censored")),
    "current-status": js.Cox("x + z").fit(right, js.doubly_censored("time", "exact", "censored")),
    "unquantified": plain.fit(cells, js.left_censored("cell", limit="limit")),
}
if VERSION >= 4:
    visits = cure.assign(
        lower=np.floor(cure["time"] * 2) / 2,
        upper=(np.floor(cure["time"] * 2) / 2 + cure["copies"] / 2).where(cure["exact"]),
    )
    between = js.interval_censored("lower", "upper")
    fits |= {
        "intervals": js.MixtureCure("x", "x").fit(visits, between),
        "spline": js.Cox("x + z", baseline=js.SplineBaseline("hazard", df=2)).fit(
            visits, between, strata="site"
        ),
    }
if VERSION >= 5:
    fits["offset"] = js.MixtureCure("x + offset(z)", "offset(x / 2)").fit(cure, RIGHT)
    kinds = (
        "cox",
        "zero-inflated",
        "pair",
        "joint-pair",
        "dependent",
        "aft",
        "modified",
        "truncated",
        "intervals",
        "spline",
        "offset",
        "network",
        "row-model",
    )
    fits |= {f"without-rows-{name}": fits[name] for name in kinds}
if VERSION >= 7:
    fits |= {
        "lu-ying": js.MixtureCure("x", "x", method="lu_ying").fit(cure, RIGHT),
        "aft-spline": js.AFTCure("x", "x", baseline=js.SplineBaseline(None, 2)).fit(visits, between),
        "shift-weibull": js.AFTCure("x", None, "identity", baseline="weibull").fit(right, DELAYED),
        "joint-steps": js.BivariateZeroInflated(
            *[js.ZeroInflatedCox("x", ties="breslow")] * 2, js.Frank(), "joint", 1.0
        ).fit(left, both),
    }
    fits |= {f"without-rows-{name}": fits[name] for name in ("lu-ying", "aft-spline", "joint-steps")}
if VERSION == 1:
    # Later versions read these inputs otherwise.
    fits |= {
        "misread-near-ties": COX.fit(tied.assign(time=0.7 * tied["time"] * noise)),
        "misread-blanks": ZERO_INFLATED.fit(
            left.assign(time=left["time"].mask(left.eval("censored & z > 0")))
        ),
        "misread-similar-names": js.Cox("I(`x y` + x_y) + x").fit(odd, RIGHT),
        "misread-digits": js.Cox("`0` + `1`").fit(odd, RIGHT),
    }
assert all(fit.converged for fit in fits.values()), fits
if VERSION == 1:
    fits["failed-row-model"] = own("row-model").fit(right.assign(time=right["time"] * heavy), RIGHT)

folder = FOLDER / f"version-{VERSION}"
folder.mkdir(exist_ok=True)
for name, fit in fits.items():
    if not (path := folder / f"{name}.jaxsurv").exists():
        fit.save(path, data=not name.startswith("without-rows"))
for name, measure in {"expected.json": figures, "errors.json": lambda fit: fit.se.tolist()}.items():
    known = json.loads((folder / name).read_text()) if (folder / name).exists() else {}
    known |= {key: measure(fit) for key, fit in fits.items() if key not in known}
    (folder / name).write_text(json.dumps(known, indent=1) + "\n")
