"""What a file does not hold, by the file's name: the arguments with which `load` is given it again."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.stats import norm

import jaxsurv as js


def frailty(eta, baseline, row):
    log_spent = jnp.log1p(eta["variance"] * jnp.exp(eta["hazard"]) * baseline)
    return (
        jnp.where(row.exact, eta["hazard"] - log_spent, 0.0) - row.data["one"] * log_spent / eta["variance"]
    )


def tobit(eta, _, row):
    law = row.time, eta["mean"], eta["sigma"]
    return jnp.where(row.exact, norm.logpdf(*law), norm.logcdf(*law))


def logistic(value, centre, log_scale):
    return jax.nn.sigmoid((value - centre) / jnp.exp(log_scale))


class AliMikhailHaq(js.Archimedean):
    bounds = (-1, 1)

    @staticmethod
    def generator(t, theta):
        return jnp.log((1 - theta * (1 - t)) / t)


def own_code(name):
    plain = js.ZeroInflatedCox("x")
    models = {
        "row-model": lambda: js.RowModel(
            frailty,
            {"hazard": js.Effects("x + z", "earlier events", "hazard ratio")},
            js.StepBaseline("hazard"),
            parameters={"variance": js.Parameter(lower=0, may_be_zero=True)},
            constants={"one": 1.0},
        ),
        "row-model-large-values": lambda: js.RowModel(
            tobit, {"mean": "x"}, parameters={"sigma": js.Parameter(lower=0)}
        ),
        "network": lambda: js.Cox(
            js.Network("x + z", eqx.nn.MLP(2, 1, 3, 1, jnp.tanh, key=jax.random.key(0)))
        ),
        "own-transform": lambda: js.MixtureCure("x", "x", lambda x: 2 * jnp.log1p(x / 2)),
        "own-law": lambda: js.DoublyTruncatedCox(
            "x", "ipw", js.TruncationLaw(logistic, {"centre": 0, "log_scale": 0})
        ),
        "own-copula": lambda: js.BivariateZeroInflated(plain, plain, AliMikhailHaq(0.3)),
    }
    name = name.removeprefix("failed-").removeprefix("without-rows-")
    if name == "own-penalty":
        return {"penalty": lambda params: jnp.log1p(params["hazard"]["x"] ** 2)}
    return {"model": models[name]()} if name in models else {}
