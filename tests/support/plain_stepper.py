"""Every scheme in plain NumPy, one path at a time. It shares no code with weaksde.

An SDE is given by f(t, x) and g(t, x) as SymPy matrices; the derivatives come from Jacobians and
Hessians, and not from the operators that weaksde applies.
"""

import numpy as np
import sympy
from numpy.linalg import norm
from scipy.optimize import fsolve


def truncate(alpha, theta):
    return lambda z, h, f, g: z if norm(z) <= h**-alpha else theta * h**-alpha * z / norm(z)


def identity(z, h, f, g):
    return z


def tame_jointly(z, h, f, g):
    return z / (1 + h**2 * norm(f) + h**2 * norm(g))


MAPS = {
    "EM": [identity] * 2,
    "TS1": [truncate(1, 1)] * 2,
    "BS1": [lambda z, h, f, g: np.tanh(h * z) / h] * 2,
    "TE1": [lambda z, h, f, g: z / (1 + h * norm(z))] * 2,
    "FT1": [lambda z, h, f, g: z / (1 + h * norm(f) + h * norm(g))] * 2,
    "MS1": [lambda z, h, f, g: z / (1 + h * norm(f) ** 2)] * 2,
    "MT": [identity] * 6,
    "TS2": [truncate(2, 1)] * 6,
    "BS2": [lambda z, h, f, g: np.tanh(h**2 * z) / h**2] * 6,
    "MS2": [tame_jointly] * 2 + [lambda z, h, f, g: z / (1 + h**2 * norm(z))] * 4,
}


class PlainStepper:
    def __init__(self, t, x, f, g):
        def generator(v):
            curvature = [(g.T * sympy.hessian(entry, x) * g).trace() / 2 for entry in v]
            return v.diff(t) + v.jacobian(x) * f + sympy.Matrix(curvature)

        def compiled(matrices):
            function = sympy.lambdify([t, x], matrices)
            return lambda time, y: np.array(function(time, y), dtype=float)

        columns = [g[:, r] for r in range(g.cols)]
        drift = compiled(f)
        self.f, self.g = (lambda time, y: drift(time, y)[:, 0]), compiled(g)
        self.lambda_g = compiled([column.jacobian(x) * g for column in columns])  # [r, i, s]
        self.l_g = compiled(sympy.Matrix.hstack(*map(generator, columns)))
        self.lambda_f, self.l_f = compiled(f.jacobian(x) * g), compiled(generator(f))

    def final_state(self, scheme, x0, increments, path):
        y = np.array(x0, dtype=float)
        for t, h, dW, dZ, double in increments:
            noise = dW[:, path], dZ[:, path], double[:, :, path]
            if isinstance(scheme, list):
                y = self.mapped_step(scheme, t, h, y, *noise)
            else:
                y = {"BE": self.implicit_step, "PL2": self.platen_step}[scheme](t, h, y, *noise)
        return y

    def mapped_step(self, maps, t, h, y, dW, dZ, double):
        f, g, noises = self.f(t, y), self.g(t, y), range(len(dW))

        def T(number, z):
            return maps[number - 1](z, h, f, g)

        new = y + T(1, f) * h + sum(T(2, g[:, r]) * dW[r] for r in noises)
        if len(maps) == 2:
            return new
        lambda_g, l_g, lambda_f = self.lambda_g(t, y), self.l_g(t, y), self.lambda_f(t, y)
        for r in noises:
            new = new + sum(T(3, lambda_g[r, :, s]) * double[s, r] for s in noises)
            new = new + T(4, l_g[:, r]) * h * dW[r] + T(5, lambda_f[:, r] - l_g[:, r]) * dZ[r]
        return new + T(6, self.l_f(t, y)[:, 0]) * h**2 / 2

    def implicit_step(self, t, h, y, dW, dZ, double):
        known = y + self.g(t, y) @ dW
        return fsolve(lambda u: u - known - h * self.f(t + h, u), y, xtol=1e-14, full_output=True)[
            0
        ]

    def platen_step(self, t, h, y, dW, dZ, double):
        f, g, root = self.f(t, y), self.g(t, y), np.sqrt(h)
        new = y + (self.f(t + h, y + f * h + g @ dW) + f) * h / 2
        for j in range(len(dW)):
            up, down = (self.g(t + h, y + f * h + s * g[:, j] * root)[:, j] for s in (1, -1))
            new = new + (up + down + 2 * g[:, j]) * dW[j] / 4
            new = new + (up - down) * (dW[j] ** 2 - h) / (4 * root)
            for r in set(range(len(dW))) - {j}:
                up, down = (self.g(t, y + s * g[:, r] * root)[:, j] for s in (1, -1))
                new = new + (up + down - 2 * g[:, j]) * dW[j] / 4
                new = new + (up - down) * 2 * double[r, j] / (4 * root)
        return new
