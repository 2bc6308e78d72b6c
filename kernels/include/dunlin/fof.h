/* Friends-of-friends groups. */
#ifndef DUNLIN_FOF_H
#define DUNLIN_FOF_H

#include <dunlin/sim.h>

struct dun_fof_options {
  double linking_length; /* particles closer than this are linked; at exactly this they are not */
  int64_t min_size;      /* smaller groups are left out */
};

/* Finds the groups of a simulation at its viewing time. Every pair is judged in double precision,
 * on the Coordinates that dun_sim_get() gives, at the nearest periodic image.
 *
 * Groups are numbered from 1 by falling size, and then by their smallest particle ID. `groups`
 * must be empty, and receives a row for each: GroupIDs, Sizes, Masses, Centres (of mass, wrapped
 * into a periodic box) and Radii (the furthest member from the centre). The caller clears it.
 *
 * `labels` may be NULL. Otherwise it receives dun_sim_count() group numbers in the order of
 * dun_sim_get(), with -1 for no group. The results are the same on any number of threads. */
DUN_API dun_status dun_sim_fof(struct dun_sim *sim, const struct dun_fof_options *options,
                               struct dun_table *groups, int64_t *labels, struct dun_error *error);

#endif
