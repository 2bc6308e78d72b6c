/* Ordering one cell's particles into compact groups of DUN_TILE. */
#ifndef DUN_GROUPS_H
#define DUN_GROUPS_H

#include <stddef.h>
#include <stdint.h>

struct dun_point {
  double x[3];
  uint64_t id;
  uint32_t row;
};

/* Splits the longest axis at the group boundary nearest the median, down to single groups, and
 * sorts each by ID. Ties go by ID, so the result does not depend on the order given. */
void dun_form_groups(struct dun_point *points, size_t count);

#endif
