/* Euler-Maruyama in plain C that gcc vectorises, for the peer "c-loop" in peers.py.

   The normals come from a ziggurat whose layers lie wholly under the density (McFarland 2016,
   J. Stat. Comput. Simul. 86, 1281), so a draw from a layer needs no test. The layers miss a small
   rest of the mass. The distance to the next draw from that rest is geometric and is drawn ahead,
   so the loop in between has no branch. Each lane has its own xoshiro256+ (Blackman and Vigna). */

#include <math.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, n) _Pragma("omp simd") for (int i = 0; i < (n); i++)

enum { BITS = 12, LAYERS = 1 << BITS };
enum { REST = 4 };               /* the mass that the layers miss, in layers */
enum { LANES = 16 };             /* few enough for the generators and the paths to fit registers */
enum { POOL = 128 };             /* candidates for the rest, tried at once */
enum { BATCH = 64, BLOCK = 16 }; /* paths and steps per buffer of normals */

typedef struct { _Alignas(64) uint64_t a[LANES], b[LANES], c[LANES], d[LANES]; } Generators;

static Generators generators;
/* Layer k has its corner at (width[k], top[k]) on exp(-x^2/2). Box k covers the curve from there to
   the next corner, and area[k] is that of boxes 0 to k. The last entry adds the tail's envelope. */
static double width[LAYERS + 1], top[LAYERS + 1], area[LAYERS + 1];
static double pool[POOL], gaps[POOL];
static long pooled, gap; /* gap: the draws from the layers before the next one from the rest */

INLINE uint64_t next(Generators *g, int i) {
    uint64_t a = g->a[i], b = g->b[i], c = g->c[i] ^ a, d = g->d[i] ^ b, bits = a + g->d[i];
    g->a[i] = a ^ d, g->b[i] = b ^ c, g->c[i] = c ^ b << 17, g->d[i] = d << 45 | d >> 19;
    return bits;
}

INLINE double as_double(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* On (0, 1]. */
INLINE double uniform(int i) { return 2 - as_double(next(&generators, i) >> 12 | 0x3ffULL << 52); }

/* The high bits choose the layer, and the others a point of [-1, 1). */
INLINE double from_layers(Generators *g, int i) {
    uint64_t bits = next(g, i);
    return width[bits >> (64 - BITS)] * (as_double((bits & -1ULL >> 12) | 1ULL << 62) - 3);
}

INLINE double geometric(double u) { return floor(log(u) / log((double)LAYERS / (LAYERS + REST))); }

/* Draws from the rest, without their signs, by rejection from the boxes and the tail's envelope. */
static void fill_pool(void) {
    _Alignas(64) double u[4][POOL], x[POOL], margin[POOL];
    _Alignas(64) long box[POOL] = {0};
    for (int r = 0; r < 4; r++)
        for (int k = 0; k < POOL; k += LANES) EACH(i, LANES) u[r][k + i] = uniform(i);
    EACH(i, POOL) u[0][i] *= area[LAYERS];
    for (long half = LAYERS / 2; half; half /= 2) /* bisection, masked so that it vectorises */
        EACH(i, POOL) box[i] += half & -(long)(area[(box[i] + half - 1) & (LAYERS - 1)] < u[0][i]);
    EACH(i, POOL) {
        long k = box[i];
        x[i] = width[k + 1] + u[1][i] * (width[k] - width[k + 1]);
        margin[i] = exp(-0.5 * x[i] * x[i]) - top[k] - u[2][i] * (top[k + 1] - top[k]);
        gaps[i] = geometric(u[3][i]);
    }
    for (int i = 0; i < POOL; i++) {
        if (u[0][i] > area[LAYERS - 1]) { /* the tail, under x exp(-x^2/2) / width[0] */
            x[i] = sqrt(width[0] * width[0] - 2 * log(u[1][i]));
            margin[i] = width[0] - u[2][i] * x[i];
        }
        pool[pooled] = x[i];
        pooled += margin[i] > 0;
    }
}

/* n standard normals, for a multiple n of LANES. */
INLINE void normals(double *restrict z, int n) {
    Generators g = generators;
    for (int k = 0; k < n; k += LANES) EACH(i, LANES) z[k + i] = from_layers(&g, i);
    generators = g;
    for (; gap < n; gap += 1 + (long)gaps[pooled]) {
        while (!pooled) fill_pool();
        z[gap] = copysign(pool[--pooled], z[gap]);
    }
    gap -= n;
}

/* Builds the tables, and seeds the generators with 4 * LANES random words. */
void start(const uint64_t *seed) {
    double layer = sqrt(M_PI / 2) / (LAYERS + REST), x = 3, below = 0, sum = 0;
    for (int k = 0; k < LAYERS; k++) {
        for (int newton = 0; newton < 30; newton++) {
            double y = exp(-0.5 * x * x);
            x -= (x * (y - below) - layer) / (y * (1 - x * x) - below);
        }
        width[k] = x, top[k] = below = exp(-0.5 * x * x);
    }
    top[LAYERS] = 1;
    for (int k = 0; k < LAYERS; k++)
        area[k] = sum += (width[k] - width[k + 1]) * (top[k + 1] - top[k]);
    area[LAYERS] = sum + top[0] / width[0];
    memcpy(&generators, seed, sizeof generators);
    pooled = 0, gap = geometric(uniform(0));
}

/* One step of W1 (one noise) or W2 (two), with s = sqrt(h). */
INLINE void step(int noises, double *x, double *y, double a, double b, double h, double s) {
    double u = *x, v = *y;
    if (noises == 1) {
        *x = u * (1 + h) + u * u * (0.1 * s * a - h * u);
    } else {
        *x = u + h * (u - u * u * u - v) + (u + 1) * (s * a);
        *y = v + h * (u - v + 1) + (v + 1) * (s * b);
    }
}

/* Draws and steps in one loop, which stops only for a step with a draw from the rest. */
INLINE void fused(int noises, double *out, int paths, const double *x0, double h, int steps) {
    const int n = LANES / noises; /* each noise of each path has a lane */
    double s = sqrt(h);
    for (int p = 0; p < paths; p += n) {
        _Alignas(64) double x[LANES], y[LANES], z[LANES];
        EACH(i, n) x[i] = x0[0], y[i] = x0[noises - 1];
        for (long left = steps; left; left--) {
            long run = gap / LANES < left ? gap / LANES : left;
            Generators g = generators;
            for (long k = 0; k < run; k++)
                EACH(i, n) {
                    double a = from_layers(&g, i), b = noises == 2 ? from_layers(&g, n + i) : 0;
                    step(noises, x + i, y + i, a, b, h, s);
                }
            generators = g, gap -= run * LANES, left -= run;
            if (!left) break;
            normals(z, LANES);
            EACH(i, n) step(noises, x + i, y + i, z[i], z[LANES - n + i], h, s);
        }
        memcpy(out + p, x, n * sizeof *x);
    }
}

/* A call of libmvec spills every register, so here the normals go through a buffer, and each
   function has its own loop. exp(1.2 log x) is faster than pow. */
INLINE void buffered(int power, double *out, int paths, const double *x0, double h, int steps) {
    double s = sqrt(h);
    for (int p = 0; p < paths; p += BATCH) {
        _Alignas(64) double x[BATCH], t[BATCH], block[BLOCK * BATCH];
        EACH(i, BATCH) x[i] = x0[0];
        for (int k = 0; k < steps; k++) {
            const double *z = block + k % BLOCK * BATCH;
            if (z == block) normals(block, BLOCK * BATCH);
            if (power) {
                EACH(i, BATCH) t[i] = log(x[i]);
                EACH(i, BATCH) x[i] += h * (1 - x[i]) + exp(1.2 * t[i]) * (0.3 * s * z[i]);
            } else {
                EACH(i, BATCH) t[i] = sin(x[i]);
                EACH(i, BATCH) x[i] += h * (t[i] - x[i]) + exp(-x[i] * x[i]) * (s * z[i]);
            }
        }
        memcpy(out + p, x, sizeof x);
    }
}

/* Each writes X_1(T) of n paths, for a multiple n of BATCH. */
#define ARGUMENTS double *out, int n, const double *x0, double h, int steps
void w1(ARGUMENTS) { fused(1, out, n, x0, h, steps); }
void w2(ARGUMENTS) { fused(2, out, n, x0, h, steps); }
void w3(ARGUMENTS) { buffered(0, out, n, x0, h, steps); }
void x_power(ARGUMENTS) { buffered(1, out, n, x0, h, steps); }
