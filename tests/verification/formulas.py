"""Estimators of survival analysis with their textbook variances. `slip` puts in a plausible mistake."""

import jax.numpy as jnp
import numpy as np
from scipy import optimize

import jpaired as jp

TAU = 4


def sample(rng, n):
    time = rng.integers(1, 7, n) * 1.0
    return {"time": time, "event": rng.integers(0, 3, n), "arm": np.arange(n) % 2, "x": rng.normal(size=n)}


def table(time, event):
    """For each distinct time up to TAU: the time, the number at risk, the events and the curve after it."""
    grid = np.unique(time[time <= TAU])
    at_risk, events = (time >= grid[:, None]).sum(1), ((time == grid[:, None]) & (event > 0)).sum(1)
    return grid, at_risk, events, np.cumprod(1 - events / at_risk)


def kaplan_meier(data, weights):
    return jp.Curve(data["time"], data["event"], weights).survival(TAU)


def greenwood(data, slip=False):
    _, y, d, _ = table(data["time"], data["event"])
    return np.prod(1 - d / y) ** 2 * np.sum(d / (y * (y - (d > 0 if slip else d))))


def nelson_aalen(data, weights):
    time = data["time"]
    return jnp.sum(weights * (data["event"] > 0) * (time <= TAU) / ((time >= time[:, None]) @ weights))


def nelson_aalen_variance(data, slip=False):
    _, y, d, _ = table(data["time"], data["event"])
    return np.sum(d / y**2 if slip else d * (y - d) / y**3)


def incidence(data, weights):
    return jp.Curve(data["time"], data["event"], weights).incidence(TAU, cause=1)


def incidence_variance(data, slip=False):
    grid, y, d, after = table(data["time"], data["event"])
    own, before = ((data["time"] == grid[:, None]) & (data["event"] == 1)).sum(1), np.append(1, after)[:-1]
    jumps = before * own / y
    ahead = jumps.sum() - np.cumsum(jumps)
    cross = 0 if slip else 2 * np.sum(ahead * before * own / y**2)
    return np.sum(ahead**2 * d / (y * np.maximum(y - d, 1))) + np.sum(before**2 * own * (y - own) / y**3) - cross


def rmst_between_arms(data, weights):
    means = [
        jp.Curve(data["time"], data["event"], weights * (data["arm"] == arm)).restricted_mean(TAU) for arm in (0, 1)
    ]
    return means[1] - means[0]


def rmst_variance(data, slip=False):
    total = 0.0
    for own in (data["arm"] == 0, data["arm"] == 1):
        grid, y, d, after = table(data["time"][own], data["event"][own])
        pieces = after * np.diff(grid, append=grid[-1:] if slip else TAU)
        total += np.sum(np.cumsum(pieces[::-1])[::-1] ** 2 * d / (y * np.maximum(y - d, 1)))
    return total


def cox(data, weights):
    x, event, at_risk = data["x"], data["event"] > 0, data["time"] >= data["time"][:, None]

    def score(beta):
        risk = weights * jnp.exp(beta * x)
        return jnp.sum(weights * event * (x - at_risk @ (risk * x) / (at_risk @ risk)))

    # Without a root the score only fades, so such data get no estimate.
    gaps = np.where(at_risk & event[:, None], x[:, None] - x, 0)
    return jp.core.solve(score, 0.0) * (1.0 if gaps.min() < 0 < gaps.max() else np.nan)


def cox_influence(data, slip=False):
    x, event, at_risk = data["x"], data["event"] > 0, data["time"] >= data["time"][:, None]

    def shares(beta):
        risk = at_risk * np.exp(beta * x)
        return risk / risk.sum(1, keepdims=True)

    share = shares(optimize.brentq(lambda beta: event @ (x - shares(beta) @ x), -150, 150, xtol=1e-15))
    centred = x - (share @ x)[:, None]
    residual = event * np.diag(centred) - (0 if slip else event @ (share * centred))
    return residual / (event @ (share * centred**2).sum(1))


def cox_variance(data, slip=False):
    return np.sum(cox_influence(data, slip) ** 2)
