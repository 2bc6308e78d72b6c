/* A mock cosmic web: cuspy haloes at the knots, bent filaments between neighbouring knots with
 * smaller haloes strung along them, and thin gas in the voids. The gas is at rest and has one
 * entropy, so it is hotter where it is denser, and its steps span over three decades. */
#include "init.h"

#include <stdlib.h>

enum { KNOTS = 40, STRANDS = 3, BEADS = 400 };

struct filament {
  double start[3], span[3], bend[3];
};

struct web {
  uint64_t seed;
  double knots[KNOTS][3];
  struct filament filaments[KNOTS * STRANDS];
  struct gas *gas;
  size_t filled;
};

static double gaussian(struct web *web) {
  const double radius = sqrt(-2 * log(uniform(&web->seed)));
  return radius * cos(2 * M_PI * uniform(&web->seed));
}

/* Joins a knot to the nearest that is further than `beyond`, and returns its distance. */
static double string_filament(struct web *web, size_t knot, double beyond, struct filament *f) {
  double best = INFINITY;
  for (size_t other = 0; other < KNOTS; other++) {
    double span[3];
    for (int d = 0; d < 3; d++) span[d] = remainder(web->knots[other][d] - web->knots[knot][d], 1);
    const double length = sqrt(span[0] * span[0] + span[1] * span[1] + span[2] * span[2]);
    if (length <= beyond || length >= best) continue;
    best = length;
    memcpy(f->span, span, sizeof span);
  }
  memcpy(f->start, web->knots[knot], sizeof f->start);
  for (int d = 0; d < 3; d++) f->bend[d] = 0.04 * best * gaussian(web);
  return best;
}

/* Filaments are thinnest in the middle, and flare into the knots. */
static void point_on_filament(struct web *web, double width, double x[3]) {
  const struct filament *f = &web->filaments[(size_t)(uniform(&web->seed) * KNOTS * STRANDS)];
  const double along = uniform(&web->seed), arch = sin(M_PI * along);
  const double scatter = width * (1.6 - arch) * exp(0.7 * gaussian(web));
  for (int d = 0; d < 3; d++)
    x[d] = f->start[d] + along * f->span[d] + arch * f->bend[d] + scatter * gaussian(web);
}

static void place(struct web *web, const double x[3]) {
  if (web->filled == web->gas->table.rows) return;
  for (int d = 0; d < 3; d++) web->gas->x[web->filled][d] = fmod(x[d] - floor(x[d]), 1);
  web->filled++;
}

/* A Hernquist sphere cut at 10 scale radii, with `share` of all the mass. */
static void add_halo(struct web *web, const double centre[3], double share) {
  const double scale = 0.012 * cbrt(share);
  for (size_t k = (size_t)(share * (double)web->gas->table.rows); k > 0; k--) {
    const double root = sqrt(uniform(&web->seed)) * 10 / 11, radius = scale * root / (1 - root);
    double x[3];
    for (int d = 0; d < 3; d++) x[d] = gaussian(web);
    const double norm = sqrt(x[0] * x[0] + x[1] * x[1] + x[2] * x[2]);
    for (int d = 0; d < 3; d++) x[d] = centre[d] + radius * x[d] / norm;
    place(web, x);
  }
}

static void spin_web(struct web *web) {
  const size_t count = web->gas->table.rows;
  double x[3];
  for (size_t k = 0; k < KNOTS; k++)
    for (int d = 0; d < 3; d++) web->knots[k][d] = uniform(&web->seed);
  for (size_t k = 0; k < KNOTS; k++) {
    double length = 0;
    for (size_t s = 0; s < STRANDS; s++)
      length = string_filament(web, k, length, &web->filaments[k * STRANDS + s]);
  }
  /* The n-th halo has 1/n of the first one's mass. */
  for (size_t k = 0; k < KNOTS + BEADS; k++) {
    if (k >= KNOTS) point_on_filament(web, 0.008, x);
    add_halo(web, k < KNOTS ? web->knots[k] : x, 0.03 / (double)(k + 1));
  }
  while (web->filled < count * 3 / 4) {
    point_on_filament(web, 0.006, x);
    place(web, x);
  }
  while (web->filled < count) {
    for (int d = 0; d < 3; d++) x[d] = uniform(&web->seed);
    place(web, x);
  }
}

dun_status make_clumps(struct job *job, size_t size, struct gas *gas) {
  const size_t count = size * size * size;
  DUN_TRY(gas_create(gas, count, &job->error));
  spin_web(&(struct web){.seed = 7, .gas = gas});
  for (size_t row = 0; row < count; row++) gas->mass[row] = 1 / (float)count;
  DUN_TRY(gas_evaluate(job, gas, "rho", gas->u));
  for (size_t row = 0; row < count; row++) gas->u[row] = powf(gas->u[row], 2.0f / 3);
  return DUN_OK;
}
