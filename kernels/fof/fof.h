/* The parts of friends-of-friends. */
#ifndef DUN_FOF_H
#define DUN_FOF_H

#include "runtime/base/union_find.h"
#include "runtime/engine/engine.h"

#include <dunlin/fof.h>

/* Joins, in `parents`, the own rows with all rows, copies included, that are closer than `length`.
 * Cells are paired within `range`. */
dun_status dun_fof_link(struct dun_sim *sim, double length, double range, dun_parent *parents,
                        struct dun_error *error);

struct dun_piece_name {
  uint32_t size, rank, root;
};

struct dun_piece {
  uint32_t root;
  struct dun_piece_name owner;
};

typedef DUN_ARRAY(struct dun_piece) dun_pieces;

/* Collective. Lists, by root, this rank's pieces of groups that span ranks. `sizes` is by root. */
dun_status dun_fof_span(struct dun_sim *sim, dun_parent *parents, const uint32_t *sizes,
                        dun_pieces *pieces, struct dun_error *error);

struct dun_fof_row {
  int64_t size;
  uint64_t least_id;
  double mass, centre[3];
  float radius;
  uint32_t index;
};

/* Collective. Makes the table of all ranks' rows, and sets numbers[index] for each of these. */
dun_status dun_fof_number(struct dun_ranks *ranks, struct dun_fof_row *rows, size_t count,
                          struct dun_table *table, int64_t *numbers, struct dun_error *error);

/* Collective. Measures and numbers the groups. */
dun_status dun_fof_catalogue(struct dun_sim *sim, dun_parent *parents, int64_t min_size,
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
