/* A part of pass.h: the near groups' boxes, and their particles in the pass's frame. */
#include "runtime/loops/search.h"

/* A sink, or the sinks of one tile, in the pass's frame. */
struct probe {
  float lo[3], hi[3], radius;
};

/* Writes out the set bits of `count` marks as indices, and returns how many there are. The tests
 * that make the marks are a loop of their own, since two short chains overlap better than one. */
static inline size_t expand(const struct dun_mark *marks, size_t count, uint32_t *to) {
  uint32_t *const start = to;
  for (size_t k = 0; k < count; k++) {
    const struct dun_mark mark = marks[k];
    to = start + mark.offset;
    for (uint32_t at = 0; at < DUN_TILE; at += LANES) {
      const unsigned bits = mark.bits >> at & ((1U << LANES) - 1);
      vec_compress(to, mark.first + at, bits);
      to += vec_count(bits);
    }
  }
  return (size_t)(to - start);
}

struct marking {
  struct dun_mark *next;
  uint32_t total;
};

static inline void mark(struct marking *marking, uint32_t first, unsigned bits) {
  *marking->next++ = (struct dun_mark){first, marking->total, bits};
  marking->total += (uint32_t)__builtin_popcount(bits);
}

/* Lists the boxes that are within the probe's radius or their own reach. */
static inline size_t near_boxes(const struct dun_search *search, const struct dun_box_block *blocks,
                                size_t count, const struct probe *probe, uint32_t *found) {
  const float radius = probe->radius * (1 + 1e-4f) + search->slack;
  const vec radius2 = splat(radius * radius);
  vec lo[3], hi[3];
  for (int d = 0; d < 3; d++) lo[d] = splat(probe->lo[d]), hi[d] = splat(probe->hi[d]);
  struct marking marking = {search->marks.items, 0};
  for (uint32_t k = 0; k < count; k += DUN_TILE, blocks++) {
    unsigned bits = 0;
    for (size_t at = 0; at < DUN_TILE; at += LANES) {
      vec gap2 = {0};
      for (int d = 0; d < 3; d++) {
        const vec gap = vec_max(vec_max(load(blocks->lo[d] + at) - hi[d], (vec){0}),
                                lo[d] - load(blocks->hi[d] + at));
        gap2 += gap * gap;
      }
      bits |= vec_below(gap2, vec_max(radius2, load(blocks->reach2 + at))) << at;
    }
    mark(&marking, k, bits);
  }
  return expand(search->marks.items, (size_t)(marking.next - search->marks.items), found);
}

static void pad_boxes(struct dun_box_block *blocks, size_t count) {
  for (size_t k = count; k % DUN_TILE; k++) {
    struct dun_box_block *block = &blocks[k / DUN_TILE];
    for (int d = 0; d < 3; d++) block->lo[d][k % DUN_TILE] = block->hi[d][k % DUN_TILE] = INFINITY;
    block->reach2[k % DUN_TILE] = 0;
  }
}

static inline void fetch_ahead(const struct dun_search *search, uint32_t index) {
  const struct dun_tile *tile = dun_sim_tile(search->sim, index);
  const struct dun_lines *wanted = &search->stage->neighbours;
  __builtin_prefetch(tile);
  __builtin_prefetch(tile->code);
  for (const char *at = (const char *)tile->x; at < (const char *)tile->lines; at += DUN_CACHE_LINE)
    __builtin_prefetch(at);
  for (unsigned w = 0; w < wanted->count; w++) __builtin_prefetch(tile->lines[wanted->at[w]]);
}

/* Copies a group in twice: positions as columns for the filter, and rows for the arithmetic. */
static __attribute__((noinline)) uint32_t stage_group(struct dun_search *search, uint32_t index) {
  struct dun_sim *sim = search->sim;
  struct dun_near_group *group = &search->groups.items[index];
  group->slot = (uint32_t)search->staged.count++;
  fetch_ahead(search, group->tile);
  if (index + 1 < search->groups.count && !group[1].slot) fetch_ahead(search, group[1].tile);
  const struct dun_tile *tile = dun_drifted(sim, search->hand, group->tile);
  if (sim->options.check) dun_check_fresh(sim, group->tile);
  struct dun_staged *staged = &search->staged.items[group->slot];
  for (int d = 0; d < 3; d++) {
    const double offset = search->origin[d] - search->hand->images.items[group->image].shift[d];
    for (size_t lane = 0; lane < DUN_TILE; lane++)
      staged->lines[d][lane] = (float)(tile->x[d][lane] - offset);
  }
  for (size_t at = 0; at < DUN_TILE && search->symmetric; at += LANES) {
    const vec reach =
        load(tile->lines[dun_sim_slot(sim, DUN_H)->live] + at) * sim->plan.reach.support;
    store(staged->lines[3] + at, reach * reach);
  }

  float code[DUN_TILE];
  for (size_t lane = 0; lane < DUN_TILE; lane++) code[lane] = tile->code[lane];
  const struct dun_lines *wanted = &search->stage->neighbours;
  const size_t words = search->row_words;
  float *rows = search->rows.items + (size_t)group->slot * DUN_TILE * words;
  const float *lines[4] = {staged->lines[0], staged->lines[1], staged->lines[2], code};
  for (size_t w = 0; w < words; w += 4) {
    for (size_t m = 0; w && m < 4; m++)
      lines[m] = tile->lines[wanted->at[DUN_MIN(w - DUN_ROW_HEAD + m, wanted->count - 1)]];
    for (size_t at = 0; at < DUN_TILE; at += LANES) {
      vec v[4];
      for (size_t m = 0; m < 4; m++) v[m] = load(lines[m] + at);
      vec_transpose(v);
      for (size_t m = 0; m < 4; m++) vec_store_quads(rows + (at + m) * words + w, 4 * words, v[m]);
    }
  }
  return group->slot;
}

static bool reserve_slots(struct dun_search *search, size_t more) {
  const size_t slots = search->staged.count + more;
  return slots * DUN_TILE * search->row_words <= UINT32_MAX && DUN_RESERVE(search->staged, slots) &&
         DUN_RESERVE(search->rows, slots * DUN_TILE * search->row_words);
}
