/* The parts of `dunlin init`. */
#ifndef INIT_H
#define INIT_H

#include "../cli.h"

#include <dunlin/sim.h>

#define ETA 1.2348

/* A table of gas, with its arrays at hand. */
struct gas {
  struct dun_table table;
  double box[3];
  double (*x)[3];
  float (*v)[3], *mass, *h, *u;
};

struct init_case {
  const char *name;
  double time_end, dt_max;
  const char *more_parameters;
  dun_status (*make)(struct job *job, size_t size, struct gas *gas);
};

/* gas.c. In a unit box, with IDs from 1 and all else 0. */
dun_status gas_create(struct gas *gas, size_t count, struct dun_error *error);
/* Solves for h, and fills `values` with the named column of SPH, in the order of the rows. */
dun_status gas_evaluate(struct job *job, struct gas *gas, const char *column, float *values);

/* Uniform in (0, 1), by SplitMix64: the same on every machine. */
double uniform(uint64_t *state);

/* glass.c. Writes the side^3 positions of a relaxed, disordered and periodic unit cube. */
dun_status make_glass(struct job *job, size_t side, double (*x)[3]);

/* clumps.c */
dun_status make_clumps(struct job *job, size_t size, struct gas *gas);

#endif
