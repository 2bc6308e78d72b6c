/* The two halves of friends-of-friends. */
#ifndef DUN_FOF_H
#define DUN_FOF_H

#include "kernels/fof/union_find.h"
#include "runtime/engine/engine.h"

#include <dunlin/fof.h>

/* Joins, in `parents`, all rows of a drifted simulation that are closer than `length`. */
dun_status dun_fof_link(struct dun_sim *sim, double length, dun_parent *parents,
                        struct dun_error *error);

/* Numbers and measures the groups. */
dun_status dun_fof_catalogue(const struct dun_sim *sim, dun_parent *parents, int64_t min_size,
                             struct dun_table *groups, int64_t *labels, struct dun_error *error);

/* As stored in a snapshot. */
static inline double dun_fof_coordinate(const struct dun_tree *tree, const struct dun_tile *tile,
                                        int axis, size_t lane) {
  return tree->periodic ? dun_wrap(tile->x[axis][lane], tree->side[axis]) : tile->x[axis][lane];
}

/* The distance along an axis between two stored coordinates. `side` is infinite if it is open. */
static inline double dun_fof_apart(double a, double b, double side) {
  const double direct = fabs(a - b), around = side - direct;
  return DUN_MIN(direct, around);
}

static inline double dun_fof_period(const struct dun_tree *tree, int axis) {
  return tree->periodic ? tree->side[axis] : (double)INFINITY;
}

#endif
