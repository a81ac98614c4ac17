"""Expectations in closed form, by moment recursions or by dense quadrature. None uses weaksde.

An affine SDE is given by matrices for Z = (X, 1): dZ = A Z dt + Σ B_r Z dW_r.
"""

import mpmath
import numpy as np
from scipy.linalg import expm
from scipy.special import jv

mp = mpmath.mp.clone()
mp.dps = 30


def exact(matrix):
    """The decimal numbers that a job's text means."""
    return np.array([[mp.mpf(str(entry)) for entry in row] for row in matrix], dtype=object)


def _of(matrix):
    return np.array(matrix.tolist(), dtype=object)


def _second_moments(operator, start):
    z = exact([[*start, 1]])[0]
    return (_of(operator) @ np.kron(z, z)).reshape(len(z), len(z))


def sde_moments(drift, noises, start, end):
    """E Z Zᵀ at the end time."""
    a, one = exact(drift), np.eye(len(drift), dtype=int)
    rate = np.kron(a, one) + np.kron(one, a) + sum(np.kron(exact(b), exact(b)) for b in noises)
    return _second_moments(mp.expm(mp.matrix(rate.tolist()) * mp.mpf(str(end))), start)


def scheme_moments(scheme, drift, noises, start, end, steps):
    """The same for EM, BE or MT. A step is a sum of matrices times uncorrelated random numbers."""
    a, bs, one = exact(drift), list(map(exact, noises)), np.eye(len(drift), dtype=int)
    h = mp.mpf(str(end)) / steps
    if scheme == "EM":
        terms = [(one + a * h, 1), *((b, h) for b in bs)]
    elif scheme == "BE":
        inverse = _of(mp.matrix((one - a * h).tolist()) ** -1)
        terms = [(inverse, 1), *((inverse @ b, h) for b in bs)]
    else:  # ΔZ is h ΔW/2 plus a bridge, and the double integrals have the variance h²/2
        terms = [(one + a * h + a @ a * (h * h / 2), 1)]
        terms += [(b + (a @ b + b @ a) * (h / 2), h) for b in bs]
        terms += [(a @ b - b @ a, h**3 / 12) for b in bs]
        terms += [(b @ c, h * h / 2) for b in bs for c in bs]
    step = sum(np.kron(matrix, matrix) * variance for matrix, variance in terms)
    return _second_moments(mp.matrix(step.tolist()) ** steps, start)


def normal_law(moments, i=0):
    """The mean and the standard deviation of variable i."""
    return moments[i, -1], mp.sqrt(moments[i, i] - moments[i, -1] ** 2)


def normal_mean(function, mean, deviation):
    return mp.quad(lambda z: function(mean + deviation * z) * mp.npdf(z), mp.linspace(-14, 14, 15))


def gibbs_mean(function, energy, width):
    points = mp.linspace(-width, width, 13)
    total = mp.quad(lambda x: mp.exp(-energy(x)), points)
    return mp.quad(lambda x: function(x) * mp.exp(-energy(x)), points) / total


def polynomial_moments(rows, start, end):
    """The solution of m' = rows m."""
    flow = mp.expm(mp.matrix(rows) * mp.mpf(str(end)))
    return _of(flow) @ np.array(start, dtype=object)


def mean_cosine(tilt, pull, noise, start, end, steps=None):
    """E cos θ for dθ = (tilt − pull sin θ) dt + noise dW, or for its Euler scheme, from the
    equations for E exp(ikθ)."""
    k = np.arange(-80, 81)
    if steps is None:
        rate = np.diag(1j * k * tilt - (k * noise) ** 2 / 2)
        rate += pull / 2 * k[:, None] * (np.eye(len(k), k=-1) - np.eye(len(k), k=1))
        flow = expm(rate * end)
    else:
        h = end / steps
        factors = np.exp(h * (1j * k * tilt - (k * noise) ** 2 / 2))[:, None]
        flow = np.linalg.matrix_power(factors * jv(k[:, None] - k, k[:, None] * h * pull), steps)
    return (flow @ np.exp(1j * k * start))[81].real


def additive_scheme_mean(function, move, deviation, start, steps, width):
    """For Y' = move(Y) + deviation × a normal, by its transition density on an even grid."""
    x = np.arange(-width, width, min(deviation / 4, 0.02))
    kernel = np.exp(-(((x[:, None] - move(np.append(x, start))) / deviation) ** 2) / 2)
    kernel /= kernel.sum(axis=0)
    law = kernel[:, -1]
    for _ in range(steps - 1):
        law = kernel[:, :-1] @ law
    return function(x) @ law / law.sum()
