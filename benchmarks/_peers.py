"""Peers of the portfolio network. Each forecasts every row from the rows before it."""

import numpy as np
from arch import arch_model
from scipy import optimize, signal, stats
from sklearn.covariance import LedoitWolf


def garch_marginals(returns, n_train):
    """Return the means and the daily volatilities of arch's GARCH-t, fitted on the first rows."""
    means, volatilities = zip(*(_garch(column, n_train) for column in returns.T), strict=True)
    return np.array(means), np.transpose(volatilities)


def _garch(column, n_train):
    # Bad prices can wreck a fit. So the series is winsorised, and the best of three fits is kept.
    limit = 15 * np.abs(column[:n_train]).mean()
    column = np.clip(column, -limit, limit)
    train, model = column[:n_train], arch_model(column[:n_train], dist="t", rescale=False)
    usual = np.array([train.mean(), 0.02 * train.var(), 0.06, 0.92, 6])
    fits = [model.fit(disp="off", show_warning=False, starting_values=s) for s in (None, usual)]
    candidates = []
    for mu, omega, alpha, beta, _ in [usual, *(fit.params for fit in fits)]:
        omega = max(omega, 0.05 * (1 - beta) * train.var())
        drive = np.append(train.var(), omega + alpha * (column[:-1] - mu) ** 2)
        volatility = np.sqrt(signal.lfilter([1], [1, -beta], drive))
        fit = stats.t.logpdf(train, 5, mu, np.sqrt(0.6) * volatility[:n_train]).sum()
        candidates.append((fit, mu, volatility))
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _recursion(products, target, a, b):
    drive = (1 - a - b) * target + a * np.concatenate([target[None], products[:-1]])
    return target + signal.lfilter([1], [1, -b], drive - (1 - b) * target, axis=0)


def dcc(returns, n_train):
    """Fit DCC-GARCH: t marginals, a shrunk target, and the composite likelihood of neighbours."""
    means, volatilities = garch_marginals(returns, n_train)
    z = np.clip((returns - means) / volatilities, -4, 4)
    train = z[:n_train]
    target = LedoitWolf().fit(train / train.std(axis=0)).covariance_
    left, right = train[:, :-1], train[:, 1:]

    def loss(parameters):
        a, persistence = parameters
        ll, rr, lr = (
            _recursion(x, x.mean(axis=0), a, persistence - a)
            for x in (left * left, right * right, left * right)
        )
        rho = lr / np.sqrt(ll * rr)
        distance = (left**2 - 2 * rho * left * right + right**2) / (1 - rho**2)
        return np.mean(np.log1p(-(rho**2)) + distance)

    starts = [(a, p) for a in (0.003, 0.01, 0.03) for p in (0.97, 0.99, 0.997)]
    bounds = [(1e-4, 0.2), (0.5, 0.9995)]
    a, p = optimize.minimize(loss, min(starts, key=loss), method="Nelder-Mead", bounds=bounds).x
    unit = z / train.std(axis=0)
    q = _recursion(unit[:, :, None] * unit[:, None, :], target, a, p - a)
    factor = volatilities / np.sqrt(np.einsum("tii->ti", q))
    return means, q * factor[:, :, None] * factor[:, None, :]


def riskmetrics(returns):
    """Average the outer products with a decay of 0.94."""
    products = returns[:, :, None] * returns[:, None, :]
    return _recursion(products, products[:30].mean(axis=0), 0.06, 0.94)


def ledoit_wolf(returns, n_train, window=500, every=21):
    """Refit Ledoit and Wolf's estimator every month, on the last two years."""
    result = np.full((len(returns), returns.shape[1], returns.shape[1]), np.nan)
    for start in range(n_train, len(returns), every):
        past = returns[max(start - window, 0) : start]
        result[start : start + every] = LedoitWolf().fit(past).covariance_
    return result


def t_quantiles(outcomes, mean, volatility, n_train, levels):
    """Give quantiles under the t distribution that best fits this portfolio's training errors."""
    errors = ((outcomes - mean) / volatility)[30:n_train]
    degrees, _, scale = stats.t.fit(errors[~np.isnan(errors)], floc=0)
    return mean + volatility[:, None] * scale * stats.t.ppf(levels, degrees)


def regime_adjusted(returns, n_train):
    """Update skfolio's regime-adjusted covariance each day, with its default settings."""
    from skfolio.moments import RegimeAdjustedEWCovariance

    fractions = returns / 100
    estimator = RegimeAdjustedEWCovariance().fit(fractions[: n_train // 2])
    result = np.full((len(returns), returns.shape[1], returns.shape[1]), np.nan)
    for row in range(n_train // 2, len(returns)):
        result[row] = 100**2 * estimator.covariance_
        estimator.partial_fit(fractions[row : row + 1])
    return result


def gjr_volatility(outcomes, n_train):
    """Return the mean and each row's volatility under a GJR-GARCH-t fitted on the first rows."""
    parameters, volatility = _gjr(outcomes, n_train)
    return parameters["mu"], volatility


def _gjr(outcomes, n_train):
    """Return the parameters and each row's volatility, both in the unit of the outcomes."""
    # arch's optimiser expects a variance near 1, which a hedged book does not have.
    unit = outcomes[:n_train].std()
    model = arch_model(outcomes / unit, o=1, dist="t", rescale=False)
    fit = model.fit(last_obs=n_train, disp="off", show_warning=False)
    variance = fit.forecast(start=0, horizon=1).variance.to_numpy()[:, 0]
    parameters = fit.params.to_dict()
    parameters["mu"] *= unit
    parameters["omega"] *= unit**2
    return parameters, unit * np.sqrt(np.append(1.0, variance[:-1]))


def filtered_historical(outcomes, n_train, levels):
    """Give quantiles by GJR-GARCH on a book's own returns, with its training errors as shocks."""
    mean, volatility = gjr_volatility(outcomes, n_train)
    shocks = ((outcomes - mean) / volatility)[30:n_train]
    return mean + volatility[:, None] * np.quantile(shocks, levels)


def filtered_historical_totals(outcomes, n_train, origins, steps, levels, n_paths=10_000):
    """Give quantiles of the sum of ``steps`` rows from each origin, along simulated GJR paths."""
    parameters, volatility = _gjr(outcomes, n_train)
    shocks = ((outcomes - parameters["mu"]) / volatility)[30:n_train]
    variance = volatility[origins, None] ** 2
    totals = np.zeros((len(origins), n_paths))
    for drawn in np.random.default_rng(0).choice(shocks, (steps, n_paths)):
        residuals = np.sqrt(variance) * drawn
        totals += parameters["mu"] + residuals
        reaction = parameters["alpha[1]"] + parameters["gamma[1]"] * (drawn < 0)
        variance = parameters["omega"] + reaction * residuals**2 + parameters["beta[1]"] * variance
    return np.quantile(totals, levels, axis=1).T


def lagged_mean(outcomes, predictors, n_train):
    """Return the part of each row's mean that a regression on the row before explains."""
    centred = predictors - predictors[:n_train].mean(axis=0)
    lagged = np.vstack([np.zeros(centred.shape[1]), centred[:-1]])
    deviations = outcomes[:n_train] - outcomes[:n_train].mean()
    slopes = np.linalg.lstsq(lagged[:n_train], deviations, rcond=None)[0]
    return lagged @ slopes
