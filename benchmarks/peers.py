"""Euler–Maruyama in other tools, each with the fastest batch size and generator found for it.

Each builder returns run(), which simulates a batch of paths and returns their cos(X_1(T)).
"""

import ctypes
import functools
import itertools
import math
import platform
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from numba import njit

from benchmarks.workloads import WORKLOADS


def _drift(x):
    cubic = x[0] - x[0] * x[0] * x[0]
    return (cubic,) if len(x) == 1 else (cubic - x[1], x[0] - x[1] + 1.0)


def _diffusion(x):
    return (0.1 * x[0] * x[0],) if len(x) == 1 else (x[0] + 1.0, x[1] + 1.0)


def _numba_step(name):
    """One step of a whole batch, in place, from standard normals z[noise, path]."""
    h = WORKLOADS[name].h
    s = math.sqrt(h)

    def w1(x, y, z):
        for i in range(len(x)):
            x[i] = x[i] * (1.0 + h) + (x[i] * x[i]) * (0.1 * s * z[0, i] - h * x[i])

    def w2(x, y, z):
        for i in range(len(x)):
            u, v = x[i], y[i]
            x[i] = u + h * (u - u * u * u - v) + (u + 1.0) * (s * z[0, i])
            y[i] = v + h * (u - v + 1.0) + (v + 1.0) * (s * z[1, i])

    def w3(x, y, z):
        for i in range(len(x)):
            x[i] += h * (math.sin(x[i]) - x[i]) + math.exp(-x[i] * x[i]) * (s * z[0, i])

    return njit(fastmath=True, inline="always")({"W1": w1, "W2": w2, "W3": w3}[name])


def numba_batch(name):
    """Hand-written Numba, with NumPy's SFC64 normals."""
    w, step, rng = WORKLOADS[name], _numba_step(name), np.random.Generator(np.random.SFC64(1))
    x0, y0, noises, steps, n = w.x0[0], w.x0[-1], len(w.x0), w.steps, 256

    @njit(fastmath=True)
    def kernel(rng):
        x, y, z = np.full(n, x0), np.full(n, y0), np.empty((noises, n))
        for _ in range(steps):
            for r in range(noises):  # drawn apart, so that the update vectorises
                for i in range(n):
                    z[r, i] = rng.standard_normal()
            step(x, y, z)
        return x

    return lambda: np.cos(kernel(rng))


def numba_mkl(name):
    """Hand-written Numba, fed with blocks of MKL's normals."""
    import mkl_random

    w, step = WORKLOADS[name], _numba_step(name)
    rng, block, n = mkl_random.MKLRandomState(1, brng="SFMT19937"), 32, 1024 // len(w.x0)

    @njit(fastmath=True)
    def advance(x, y, z):
        for k in range(block):
            step(x, y, z[k])

    def run():
        x, y = np.full(n, w.x0[0]), np.full(n, w.x0[-1])
        for _ in range(w.steps // block):
            advance(x, y, rng.standard_normal((block, len(w.x0), n), method="ICDF"))
        return np.cos(x)

    return run


def _gcc(folder, failure, *arguments):
    done = subprocess.run(["gcc", *arguments], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise ImportError(f"{failure}: {done.stderr.strip()}")


@functools.cache
def _c_library():
    if not shutil.which("gcc"):
        raise ImportError("gcc is not installed")
    flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp-simd", "-fno-plt", "-fPIC"]
    if platform.machine() == "x86_64":
        # The generic tuning, which gcc takes for a CPU that it does not know, avoids gathers.
        flags += ["-mprefer-vector-width=512", "-mtune=sapphirerapids"]
    source = Path(__file__).resolve().with_name("c_loop.c")
    with tempfile.TemporaryDirectory() as folder:
        _gcc(folder, "gcc cannot compile c_loop.c", *flags, "-c", source)
        # Linked with -ffast-math, it would flush subnormals to zero in the whole process.
        link = ["-shared", "c_loop.o", "-o", "c_loop.so", "-lmvec", "-lm"]
        _gcc(folder, "gcc cannot link with libmvec, glibc's vector functions", *link)
        library = ctypes.CDLL(f"{folder}/c_loop.so")
    library.start(np.random.SeedSequence(1).generate_state(64, np.uint64).ctypes)
    return library


def c_loop(name):
    """Plain C that gcc vectorises, with libmvec's functions and a ziggurat: see c_loop.c."""
    w, n = WORKLOADS[name], 2048
    simulate = _c_library()[{"W1": "w1", "W2": "w2", "W3": "w3", "x^1.2": "x_power"}[name]]
    x, x0 = np.empty(n), np.array(w.x0, float)
    arguments = x.ctypes, n, x0.ctypes, ctypes.c_double(w.h), w.steps

    def run():
        simulate(*arguments)
        return np.cos(x)

    return run


def diffrax_euler(name):
    import diffrax
    import jax
    import jax.numpy as jnp
    import lineax

    jax.config.update("jax_enable_x64", True)
    w, seeds = WORKLOADS[name], itertools.count()

    @jax.jit
    def solve(seed):
        y0 = jnp.repeat(jnp.array(w.x0)[:, None], 8192 // len(w.x0), axis=1)
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, y, _: jnp.stack(_drift(y))),
            diffrax.ControlTerm(
                lambda t, y, _: lineax.DiagonalLinearOperator(jnp.stack(_diffusion(y))),
                diffrax.UnsafeBrownianPath(y0.shape, jax.random.key(seed, impl="philox4x32")),
            ),
        )
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": w.steps}
        return diffrax.diffeqsolve(terms, diffrax.Euler(), 0.0, w.sde["T"], w.h, y0, **options).ys

    return lambda: np.cos(np.asarray(solve(next(seeds)))[0, 0])


def sdepy_euler(name):
    import sdepy

    # Freeing one large block raises glibc's trim threshold. Otherwise sdepy's temporaries go back
    # to the system on every step, which more than doubles its time.
    np.empty(2**21)
    w = WORKLOADS[name]

    @sdepy.integrate(q=0, sources={"dt", "dw"})
    def scalar(t, x):
        square = x * x
        return {"dt": x - square * x, "dw": 0.1 * square}

    @sdepy.integrate(q=2, sources={"dt", "dw"})
    def planar(t, x, y):
        pairs = zip(_drift((x, y)), _diffusion((x, y)), strict=True)
        return tuple({"dt": f, "dw": g} for f, g in pairs)

    model, x0 = (scalar, w.x0[0]) if len(w.x0) == 1 else (planar, tuple(w.x0))
    rng = np.random.Generator(np.random.SFC64(1))
    # Its `steps` counts nodes.
    process = model(x0=x0, paths=16384, steps=w.steps + 1, rng=rng, getinfo=False)

    def run():
        paths = process(timeline=(0.0, w.sde["T"]))
        return np.cos(np.asarray(paths if model is scalar else paths[0])[-1])

    return run


# name: (its builder, its workloads)
PEERS = {
    "c-loop": (c_loop, ("W1", "W2", "W3", "x^1.2")),
    "numba-mkl": (numba_mkl, ("W1", "W2", "W3")),
    "numba-batch": (numba_batch, ("W1", "W2", "W3")),
    "diffrax": (diffrax_euler, ("W1", "W2")),
    "sdepy": (sdepy_euler, ("W1", "W2")),
}
