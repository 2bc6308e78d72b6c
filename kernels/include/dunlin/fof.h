/* Friends-of-friends groups. */
#ifndef DUNLIN_FOF_H
#define DUNLIN_FOF_H

#include <dunlin/sim.h>

struct dun_fof_options {
  double linking_length; /* particles closer than this are linked; at exactly this they are not */
  int64_t min_size;      /* smaller groups are left out */
};

/* Collective. Finds the groups of a simulation at its viewing time. Every pair is judged in double
 * precision, on the Coordinates that dun_sim_get() gives, at the nearest periodic image.
 *
 * Groups are numbered from 1 by falling size, and then by their smallest particle ID. `groups`
 * must be empty, and receives a row for each: GroupIDs, Sizes, Masses, Centres (of mass, wrapped
 * into a periodic box) and Radii (the furthest member from the centre). Each rank gets a stretch of
 * those rows, in order, and rank 0 has at least the first 16. The caller clears it.
 *
 * `members` may be NULL. Otherwise it is a table as dun_sim_get() takes, and receives FOFGroupIDs,
 * with -1 for no group. The results are the same on any number of threads and ranks. */
DUN_API dun_status dun_sim_fof(struct dun_sim *sim, const struct dun_fof_options *options,
                               struct dun_table *groups, struct dun_table *members,
                               struct dun_error *error);

#endif
