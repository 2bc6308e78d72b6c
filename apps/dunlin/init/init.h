/* The parts of `dunlin init`. */
#ifndef INIT_H
#define INIT_H

#include "../cli.h"

#include <dunlin/sim.h>

#define ETA 1.2348

/* A table of gas, with its arrays at hand. */
struct gas {
  int dimensions;
  struct dun_table table;
  double box[3];
  double (*x)[3];
  float (*v)[3], *mass, *h, *u;
};

/* `size` particles go to a unit length. The gas comes with its dimensions set. */
typedef dun_status make_fn(struct job *job, size_t size, struct gas *gas);

/* gas.c. In a unit box, with IDs from 1 and all else 0. */
dun_status gas_create(struct gas *gas, size_t count, struct dun_error *error);
/* Solves for h, and fills `values` with the named column of SPH, in the order of the rows. */
dun_status gas_evaluate(struct job *job, struct gas *gas, const char *column, float *values);

/* Uniform in (0, 1), by SplitMix64: the same on every machine. */
double uniform(uint64_t *state);

static inline size_t power(size_t side, int dimensions) {
  return dimensions ? side * power(side, dimensions - 1) : 1;
}

/* glass.c. Writes the positions of a relaxed and periodic unit cube, `side` particles across. */
dun_status make_glass(struct job *job, size_t side, int dimensions, double (*x)[3]);

/* parcels.c. If `concentrated`, the small ones are all in one corner. */
dun_status write_parcels(struct job *job, const char *path, size_t size, bool concentrated);

/* flows.c and clumps.c */
make_fn make_wave, make_sod, make_sedov, make_noh, make_gresho, make_shear, make_clumps;

#endif
