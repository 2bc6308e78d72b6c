/* A part of pass.h: the arithmetic, with a sink in each lane. */
#include "runtime/loops/search.h"

/* Transposes `span` words, from `word` on, of one row for each lane. */
DUN_INLINE void transpose(const float *rows, const uint32_t *offsets, size_t word, size_t span,
                          const float sink_x[3][DUN_TILE], float *to) {
  vec v[4][4];
  DUN_UNROLL_
  for (size_t m = 0; m < 4; m++) {
    const float *row[LANES / 4];
    DUN_UNROLL_
    for (size_t q = 0; q < LANES / 4; q++) row[q] = rows + offsets[(4 * q + m) * DUN_CHUNK];
    DUN_UNROLL_
    for (size_t w = 0; w < span / 4; w++) v[w][m] = vec_load_quads(row, word + 4 * w);
  }
  DUN_UNROLL_
  for (size_t w = 0; w < span / 4; w++) {
    vec_transpose(v[w]);
    DUN_UNROLL_
    for (size_t m = 0; m < 4; m++) {
      if (!word && !w && m < 3) v[w][m] = load(sink_x[m]) - v[w][m];
      store(to + (word + 4 * w + m) * LANES, v[w][m]);
    }
  }
}

/* Puts the next `depth` entries of the lanes' lists into search->gathered. */
DUN_INLINE void gather(struct dun_search *search, size_t depth, size_t words) {
  static const uint32_t padding[DUN_CHUNK];
  const float *rows = search->rows.items;
  uint32_t offsets[LANES][DUN_CHUNK];
  for (size_t l = 0; l < LANES; l++) {
    struct dun_lane *lane = &search->lanes[l];
    const uint32_t *from =
        lane->summed < lane->list.count ? lane->list.items + lane->summed : padding;
    lane->summed += depth;
    DUN_VECTORISE_(LANES)
    for (size_t k = 0; k < DUN_CHUNK; k++) offsets[l][k] = from[k] * (uint32_t)words;
  }
  const size_t head = __builtin_constant_p(words) ? DUN_MIN(words, LANES > 8 ? 16 : 8) : 4;
  float *to = search->gathered;
  for (size_t k = 0; k < depth; k++, to += (words + DUN_ROW_TAIL) * LANES) {
    transpose(rows, offsets[0] + k, 0, head, search->sink_x, to);
    for (size_t w = head; w < words; w += 4)
      transpose(rows, offsets[0] + k, w, 4, search->sink_x, to);
  }
  /* In a loop this short, many of these slow operations are under way at once. */
  vec lowest = load(search->lowest), highest = load(search->highest);
  for (float *at = search->gathered; at < to; at += (words + DUN_ROW_TAIL) * LANES) {
    const vec dx = load(at), dy = load(at + LANES), dz = load(at + 2 * LANES);
    const vec r = vec_sqrt(dx * dx + dy * dy + dz * dz), code = load(at + 3 * LANES);
    store(at + words * LANES, r);
    store(at + (words + 1) * LANES, vec_if_positive(r, 1.0f / r));
    lowest = vec_min(code, lowest);
    highest = vec_max(vec_if_positive(load(search->waking) - r, code), highest);
  }
  store(search->lowest, lowest);
  store(search->highest, highest);
}

static void sum_chunk(struct dun_search *search, size_t depth) {
  switch (search->row_words) {
  case 8:
    gather(search, depth, 8);
    break;
  case 12:
    gather(search, depth, 12);
    break;
  case 16:
    gather(search, depth, 16);
    break;
  case 20:
    gather(search, depth, 20);
    break;
  default:
    gather(search, depth, search->row_words);
  }
  search->batch.neighbours = search->gathered;
  search->batch.depth = depth;
  search->stage->code->pairs_[search->sim->isa](&search->batch, search->stage->params);
}

/* Goes down the busy lanes' lists. A few long ones are left for the next call, so that the other
 * lanes need not idle beside them. */
static bool evaluate(struct dun_search *search) {
  DUN_FOR_LANES_IN (l, ~search->busy & ((1U << LANES) - 1)) search->lanes[l].list.count = 0;
  for (;;) {
    size_t depth = 0;
    dun_lanes open = 0;
    for (unsigned l = 0; l < LANES; l++) {
      const struct dun_lane *lane = &search->lanes[l];
      const size_t left = lane->list.count - DUN_MIN(lane->summed, lane->list.count);
      depth = DUN_MAX(depth, left);
      open |= (dun_lanes)(left > 0) << l;
    }
    if (!open || (depth > DUN_CHUNK && __builtin_popcount(search->busy & ~open) >= LANES / 2))
      return dun_lanes_conclude(search, search->busy & ~open);
    sum_chunk(search, DUN_MIN(depth, DUN_CHUNK));
    if (depth <= DUN_CHUNK) return dun_lanes_conclude(search, search->busy);
  }
}
