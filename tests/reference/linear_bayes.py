"""Judkins and Liu's estimators for one sample, formula by formula."""

import numpy as np


def linear_bayes(p, n, se=None, known=None, variance="moment"):
    """EB, CEB, ST and the posterior variance. `known` is (mean, variance) or None."""
    areas, total = len(p), n.sum()
    pbar = (n * p).sum() / total
    within = n * p * (1 - p) if se is None else n * (n - 1) * se**2
    tau2 = within.sum() / (total - areas)
    sigma2 = ((n * (p - pbar) ** 2).sum() / (areas - 3) - tau2) * (areas - 1) * total
    sigma2 = max(0, sigma2 / (total**2 - (n**2).sum()))
    if known:
        sigma2, tau2 = known[1], known[0] * (1 - known[0]) - known[1]
    gamma = sigma2 / (sigma2 + tau2 / n)
    posterior = gamma * tau2 / n
    eb = ceb = np.full(areas, pbar)
    if sigma2 > 0:
        m = (gamma * p).sum() / gamma.sum()
        eb = m + gamma * (p - m)
        stretch = np.sqrt(1 + (1 - 1 / areas) * posterior.sum() / ((eb - eb.mean()) ** 2).sum())
        ceb = eb.mean() + stretch * (eb - eb.mean())
    of_mean = (1 - gamma) ** 2 / (1 / (sigma2 + tau2 / n)).sum()
    posterior, boundary = np.maximum(posterior, of_mean), sigma2 == 0
    h, u = (1 / n).sum(), p.mean()
    if variance == "copas":
        sigma2 = max(0, (((p - u) ** 2).sum() - h * u * (1 - u)) / (areas - h))
    elif variance == "weighted":
        squares = areas * (n / total * (p - pbar) ** 2).sum()
        sigma2 = max(0, (squares - h * pbar * (1 - pbar)) / (areas - h))
    phi = tau2 / n if known or se is not None else max(0, pbar * (1 - pbar) - sigma2) / n
    st = pbar + np.sqrt(sigma2 / (sigma2 + phi)) * (p - pbar)
    return {"eb": eb, "ceb": ceb, "st": st, "variance": posterior, "boundary": boundary}
