#include "runtime/cells/groups.h"
#include "runtime/cells/box.h"

static bool before(const struct dun_point *a, const struct dun_point *b, int axis) {
  if (a->x[axis] != b->x[axis]) return a->x[axis] < b->x[axis];
  return a->id < b->id;
}

static struct dun_point median_of_three(const struct dun_point *a, const struct dun_point *b,
                                        const struct dun_point *c, int axis) {
  if (before(a, b, axis) == before(b, c, axis)) return *b;
  return before(a, b, axis) == before(c, a, axis) ? *a : *c;
}

/* Hoare's selection. */
void dun_select_points(struct dun_point *points, size_t count, size_t place, int axis) {
  const ptrdiff_t rank = (ptrdiff_t)place;
  ptrdiff_t low = 0, high = (ptrdiff_t)count - 1;
  while (low < high) {
    const struct dun_point pivot =
        median_of_three(&points[low], &points[rank], &points[high], axis);
    ptrdiff_t i = low, j = high;
    while (i <= j) {
      while (before(&points[i], &pivot, axis)) i++;
      while (before(&pivot, &points[j], axis)) j--;
      if (i > j) break;
      const struct dun_point swapped = points[i];
      points[i++] = points[j];
      points[j--] = swapped;
    }
    if (j < rank) low = i;
    if (rank < i) high = j;
  }
}

/* Positions decide only in a file whose IDs repeat. */
static bool after(const struct dun_point *a, const struct dun_point *b) {
  if (a->id != b->id) return a->id > b->id;
  int axis = 0;
  while (axis < 2 && a->x[axis] == b->x[axis]) axis++;
  return before(b, a, axis);
}

static void sort_by_id(struct dun_point *points, size_t count) {
  for (size_t k = 1; k < count; k++) {
    const struct dun_point point = points[k];
    size_t j = k;
    for (; j && after(&points[j - 1], &point); j--) points[j] = points[j - 1];
    points[j] = point;
  }
}

void dun_halve_points(struct dun_point *points, size_t count) {
  struct dun_box box = DUN_EMPTY_BOX;
  for (size_t k = 0; k < count; k++) dun_box_add(&box, points[k].x, points[k].x);
  int axis = 0;
  for (int d = 1; d < 3; d++)
    if (box.hi[d] - box.lo[d] > box.hi[axis] - box.lo[axis]) axis = d;
  dun_select_points(points, count, dun_half(count), axis);
}

void dun_form_groups(struct dun_point *points, size_t count) {
  if (count <= DUN_TILE) {
    sort_by_id(points, count);
    return;
  }
  dun_halve_points(points, count);
  dun_form_groups(points, dun_half(count));
  dun_form_groups(points + dun_half(count), count - dun_half(count));
}
