/* The float tests, written once for the vectors of runtime/lanes. FILTERS names the result. */
#include "kernels/search/frame.h"

enum { PARTS = DUN_LEAF / LANES };

/* Of 16 boxes or points, those that are not beyond reach. So an infinite reach takes all. */
DUN_INLINE dun_lanes near(const float *lo, const float *hi, size_t stride,
                          const struct dun_leaf_box *box, float reach2, size_t dims) {
  dun_lanes beyond = 0;
  DUN_UNROLL_
  for (size_t part = 0; part < PARTS; part++) {
    vec sum = {0};
    DUN_UNROLL_
    for (size_t d = 0; d < dims; d++) {
      const size_t at = d * stride + part * LANES;
      const vec gap =
          vec_max(vec_max(load(lo + at) - box->hi[d], box->lo[d] - load(hi + at)), (vec){0});
      sum += gap * gap;
    }
    beyond |= vec_below(splat(reach2), sum) << part * LANES;
  }
  return ~beyond & ((1U << DUN_LEAF) - 1);
}

DUN_INLINE size_t leaves(const struct dun_index_cell *cell, const struct dun_leaf_box *box,
                         float reach2, uint32_t end, uint16_t *found, size_t dims) {
  const float *lo = cell->boxes, *hi = lo + dims * cell->leaves;
  size_t count = 0;
  for (uint32_t first = 0; first < end; first += 2 * DUN_LEAF) {
    dun_lanes lanes = near(lo + first, hi + first, cell->leaves, box, reach2, dims);
    if (first + DUN_LEAF < end)
      lanes |= near(lo + first + DUN_LEAF, hi + first + DUN_LEAF, cell->leaves, box, reach2, dims)
               << DUN_LEAF;
    if (end - first < 2 * DUN_LEAF) lanes &= (1U << (end - first)) - 1;
    DUN_FOR_LANES_IN (lane, lanes) found[count++] = (uint16_t)(first + lane);
  }
  return count;
}

DUN_INLINE dun_lanes points(const struct dun_index_cell *cell, uint32_t leaf,
                            const struct dun_leaf_box *box, float reach2, size_t dims) {
  const float *x = cell->x + cell->starts[leaf];
  return near(x, x, cell->count, box, reach2, dims) & dun_leaf_lanes(cell, leaf);
}

DUN_INLINE uint32_t match(const struct dun_frame *frame, uint32_t a, uint32_t b, dun_lanes of_a,
                          dun_lanes of_b, struct dun_links *links, size_t dims) {
  const struct dun_index_cell *cell_a = frame->a, *cell_b = frame->b;
  const float *x = cell_a->x + cell_a->starts[a], *y = cell_b->x + cell_b->starts[b];
  struct dun_leaf_box box;
  DUN_UNROLL_
  for (size_t d = 0; d < dims; d++) {
    box.lo[d] = cell_b->boxes[d * cell_b->leaves + b] - frame->offset[d];
    box.hi[d] = cell_b->boxes[(dims + d) * cell_b->leaves + b] - frame->offset[d];
  }
  of_a &= near(x, x, cell_a->count, &box, frame->reach2, dims);
  if (!of_a) return 0;

  vec others[DUN_AXES][PARTS];
  DUN_UNROLL_
  for (size_t k = 0; k < dims * PARTS; k++)
    others[k / PARTS][k % PARTS] =
        load(y + k / PARTS * cell_b->count + k % PARTS * LANES) - frame->offset[k / PARTS];
  const vec sure2 = splat(frame->sure2), reach2 = splat(frame->reach2);
  uint32_t found = 0;
  DUN_FOR_LANES_IN (i, of_a) {
    dun_lanes sure = 0, beyond = 0;
    DUN_UNROLL_
    for (size_t part = 0; part < PARTS; part++) {
      vec sum = {0};
      DUN_UNROLL_
      for (size_t d = 0; d < dims; d++) {
        const vec apart = others[d][part] - x[d * cell_a->count + i];
        sum = d ? sum + apart * apart : apart * apart;
      }
      sure |= vec_below(sum, sure2) << part * LANES;
      beyond |= vec_below(reach2, sum) << part * LANES;
    }
    const dun_lanes possible = ~beyond & of_b, doubted = possible & ~sure;
    links->of[i] = (uint16_t)(sure & of_b);
    links->doubted[i] = (uint16_t)doubted;
    found |= ((uint32_t)(possible != 0) | (uint32_t)(doubted != 0) << DUN_LEAF) << i;
  }
  return found;
}

#define FOR_AXES(dims)                                                                             \
  static size_t leaves_##dims(const struct dun_index_cell *cell, const struct dun_leaf_box *box,   \
                              float reach2, uint32_t end, uint16_t *found) {                       \
    return leaves(cell, box, reach2, end, found, dims);                                            \
  }                                                                                                \
  static dun_lanes points_##dims(const struct dun_index_cell *cell, uint32_t leaf,                 \
                                 const struct dun_leaf_box *box, float reach2) {                   \
    return points(cell, leaf, box, reach2, dims);                                                  \
  }                                                                                                \
  static uint32_t match_##dims(const struct dun_frame *frame, uint32_t a, uint32_t b,              \
                               dun_lanes of_a, dun_lanes of_b, struct dun_links *links) {          \
    return match(frame, a, b, of_a, of_b, links, dims);                                            \
  }

FOR_AXES(3)
FOR_AXES(6)

const struct dun_filters FILTERS[2] = {{leaves_3, points_3, match_3},
                                       {leaves_6, points_6, match_6}};
