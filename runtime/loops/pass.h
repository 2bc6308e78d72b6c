/* The vector half of a neighbour loop; search.h has the method. Each instruction set's file
 * includes this once, having defined:
 *
 *   PASS, LANES, vec      the function's name, and a vector of LANES floats
 *   vec_max, vec_sqrt
 *   vec_below(a, b)       a bit for each lane in which a < b
 *   vec_if_positive(c, a) a where c > 0, and else 0
 *   vec_compress(to, first, bits)   writes first + k for each bit k, and returns how many that
 *                         is; it may overwrite LANES entries
 *   vec_load_quads(p, w)  four floats from each of p[0] + w, p[4] + w, ...
 *   vec_store_quads(p, step, v)     four floats to each of p, p + step, ...
 *   vec_transpose(v)      of four vectors, within each run of four lanes */
#include "runtime/loops/search.h"

static inline vec load(const float *from) {
  vec v;
  memcpy(&v, from, sizeof v);
  return v;
}

static inline void store(float *to, vec v) {
  memcpy(to, &v, sizeof v);
}

static inline vec splat(float value) {
  return value - (vec){0};
}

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
    for (uint32_t at = 0; at < DUN_TILE; at += LANES)
      to += vec_compress(to, mark.first + at, mark.bits >> at & ((1U << LANES) - 1));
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

/* Copies a group in twice: positions as columns for the filter, and rows for the arithmetic. */
static __attribute__((noinline)) uint32_t stage_group(struct dun_search *search, uint32_t index) {
  struct dun_sim *sim = search->sim;
  struct dun_near_group *group = &search->groups.items[index];
  group->slot = (uint32_t)search->staged.count++;
  const struct dun_tile *tile = dun_drifted(sim, search->hand, group->tile);
  if (sim->options.check) dun_check_fresh(sim, group->tile);
  struct dun_staged *staged = &search->staged.items[group->slot];
  for (int d = 0; d < 3; d++) {
    const double offset = search->origin[d] - search->hand->images.items[group->image].shift[d];
    for (size_t lane = 0; lane < DUN_TILE; lane++)
      staged->x[d][lane] = (float)(tile->x[d][lane] - offset);
  }
  for (size_t at = 0; at < DUN_TILE && search->symmetric; at += LANES) {
    const vec reach =
        load(tile->lines[dun_sim_slot(sim, DUN_H)->live] + at) * sim->plan.reach.support;
    store(staged->reach2 + at, reach * reach);
  }

  const struct dun_lines *wanted = &search->stage->neighbours;
  const size_t words = search->row_words;
  float *rows = search->rows.items + (size_t)group->slot * DUN_TILE * words;
  const float *lines[4] = {staged->x[0], staged->x[1], staged->x[2], tile->code};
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
  return DUN_RESERVE(search->staged, slots) &&
         DUN_RESERVE(search->rows, slots * DUN_TILE * search->row_words);
}

/* Whether any one particle of a staged group is in range of the probe. */
static bool any_in_range(const struct dun_search *search, const struct dun_staged *staged,
                         const struct probe *probe) {
  const float radius = probe->radius * (1 + 1e-4f) + search->slack;
  unsigned bits = 0;
  for (size_t at = 0; at < DUN_TILE; at += LANES) {
    vec gap2 = {0};
    for (int d = 0; d < 3; d++) {
      const vec x = load(staged->x[d] + at);
      const vec gap = vec_max(vec_max(x - probe->hi[d], (vec){0}), probe->lo[d] - x);
      gap2 += gap * gap;
    }
    bits |= vec_below(gap2, vec_max(splat(radius * radius), load(staged->reach2 + at) * 1.0002f));
  }
  return bits;
}

/* Narrows the pass's groups down to the few that the sinks of one tile can touch, and returns
 * which of those is that tile. A group of mixed smoothing lengths seems to reach much further than
 * any of its particles does, so for many sinks it pays to look at those first. */
static uint32_t narrow(struct dun_search *search, const struct probe *probe, uint32_t tile,
                       bool look_inside) {
  uint32_t *few = search->few.items, own = DUN_NONE, count = 0;
  for (size_t k = 0; k < search->few.count; k++) {
    const uint32_t g = few[k];
    const struct dun_near_group *group = &search->groups.items[g];
    const struct dun_box_block *from = &search->boxes.items[g / DUN_TILE];
    struct dun_box_block *to = &search->few_boxes.items[count / DUN_TILE];
    if (look_inside && from->reach2[g % DUN_TILE] > 1.5f * probe->radius * probe->radius) {
      if (!group->slot) stage_group(search, g);
      if (!any_in_range(search, &search->staged.items[group->slot], probe)) continue;
    }
    for (int d = 0; d < 3; d++) {
      to->lo[d][count % DUN_TILE] = from->lo[d][g % DUN_TILE];
      to->hi[d][count % DUN_TILE] = from->hi[d][g % DUN_TILE];
    }
    to->reach2[count % DUN_TILE] = from->reach2[g % DUN_TILE];
    own = group->home == tile ? count : own;
    search->few_slots.items[count] = group->slot;
    few[count++] = g;
  }
  search->few.count = count;
  pad_boxes(search->few_boxes.items, count);
  return own;
}

DUN_INLINE size_t filter(struct dun_search *search, const struct probe *probe, uint32_t own,
                         unsigned not_self, bool symmetric, uint32_t *list) {
  const uint32_t *touched = search->touched.items;
  const size_t count = search->touched.count;
  uint32_t *slots = search->few_slots.items;
  for (size_t k = 0; k < count; k++)
    if (__builtin_expect(!slots[touched[k]], 0))
      slots[touched[k]] = stage_group(search, search->few.items[touched[k]]);

  const vec x = splat(probe->lo[0]), y = splat(probe->lo[1]), z = splat(probe->lo[2]);
  const vec radius2 = splat(probe->radius * probe->radius);
  const struct dun_staged *all = search->staged.items;
  struct marking marking = {search->marks.items, 0};
  for (size_t k = 0; k < count; k++) {
    const uint32_t slot = slots[touched[k]];
    const struct dun_staged *staged = &all[slot];
    unsigned bits = 0;
    for (size_t at = 0; at < DUN_TILE; at += LANES) {
      const vec dx = x - load(staged->x[0] + at), dy = y - load(staged->x[1] + at),
                dz = z - load(staged->x[2] + at);
      const vec range2 = symmetric ? vec_max(radius2, load(staged->reach2 + at)) : radius2;
      bits |= vec_below(dx * dx + dy * dy + dz * dz, range2) << at;
    }
    mark(&marking, slot * DUN_TILE, bits & (touched[k] == own ? not_self : ~0U));
  }
  return expand(search->marks.items, count, list);
}

static bool make_list(struct dun_search *search, const struct dun_sink *sink,
                      const struct probe *probe, uint32_t own, dun_indices *list) {
  const unsigned not_self = ~(1U << sink->row % DUN_TILE);
  search->touched.count =
      near_boxes(search, search->few_boxes.items, search->few.count, probe, search->touched.items);
  if (!DUN_RESERVE(*list, (search->touched.count + 1) * DUN_TILE)) return false;
  list->count = search->symmetric ? filter(search, probe, own, not_self, true, list->items)
                                  : filter(search, probe, own, not_self, false, list->items);
  return true;
}

/* Transposes entries `first` to `end` of the lanes' lists into search->gathered. */
DUN_INLINE void gather(struct dun_search *search, size_t first, size_t end, size_t words) {
  const float *rows = search->rows.items;
  const uint32_t *lists[LANES];
  for (size_t lane = 0; lane < LANES; lane++) lists[lane] = search->lanes[lane].list.items;
  float *to = search->gathered;
  for (size_t k = first; k < end; k++, to += (words + DUN_ROW_TAIL) * LANES) {
    const float *row[LANES];
    for (size_t lane = 0; lane < LANES; lane++) row[lane] = rows + lists[lane][k] * words;
    for (size_t w = 0; w < words; w += 4) {
      vec v[4];
      for (size_t m = 0; m < 4; m++) v[m] = vec_load_quads(row + m, w);
      vec_transpose(v);
      for (int d = 0; d < 3 && !w; d++) v[d] = load(search->sink_x[d]) - v[d];
      for (size_t m = 0; m < 4; m++) store(to + (w + m) * LANES, v[m]);
    }
  }
  /* In a loop this short, many of these slow operations are under way at once. */
  for (float *at = search->gathered; at < to; at += (words + DUN_ROW_TAIL) * LANES) {
    const vec dx = load(at), dy = load(at + LANES), dz = load(at + 2 * LANES);
    const vec r = vec_sqrt(dx * dx + dy * dy + dz * dz);
    store(at + words * LANES, r);
    store(at + (words + 1) * LANES, vec_if_positive(r, 1.0f / r));
  }
}

/* Sums over the lists of the busy lanes, once. */
static bool evaluate(struct dun_search *search) {
  size_t depth = 0;
  for (size_t lane = 0; lane < LANES; lane++) {
    if (!(search->busy >> lane & 1)) search->lanes[lane].list.count = 0;
    depth = DUN_MAX(depth, search->lanes[lane].list.count);
  }
  for (size_t lane = 0; lane < LANES; lane++) {
    dun_indices *list = &search->lanes[lane].list;
    if (!DUN_RESERVE(*list, depth + LANES)) return false;
    for (size_t k = list->count; k < depth; k += LANES) memset(list->items + k, 0, sizeof(vec));
  }
  search->batch.neighbours = search->gathered;
  for (size_t first = 0; first < depth; first += DUN_CHUNK) {
    const size_t end = DUN_MIN(first + DUN_CHUNK, depth);
    if (search->row_words == 8)
      gather(search, first, end, 8);
    else if (search->row_words == 16)
      gather(search, first, end, 16);
    else
      gather(search, first, end, search->row_words);
    search->batch.depth = end - first;
    search->stage->code->pairs_[search->sim->isa](&search->batch, search->stage->params);
  }
  return dun_lanes_conclude(search);
}

static bool serve(struct dun_search *search, const struct dun_sink *sink, const struct probe *probe,
                  uint32_t own) {
  const unsigned lane = (unsigned)__builtin_ctz(~search->busy);
  if (!make_list(search, sink, probe, own, &search->lanes[lane].list)) return false;
  if (!search->lanes[lane].list.count && search->sources < DUN_SOURCES_SUMMED) return true;
  for (int d = 0; d < 3; d++) search->sink_x[d][lane] = probe->lo[d];
  dun_lane_enter(search, lane, sink);
  while (search->busy == (1U << LANES) - 1)
    if (!evaluate(search)) return false;
  return true;
}

/* Serves the sinks from `first` on that share its tile, and moves `first` past them. */
static bool serve_tile(struct dun_search *search, size_t *first) {
  const struct dun_sink *sinks = search->sinks.items + *first;
  const struct dun_tile *tile = dun_sim_tile(search->sim, sinks->row / DUN_TILE);
  struct probe probes[DUN_TILE];
  struct probe all = {{INFINITY, INFINITY, INFINITY}, {-INFINITY, -INFINITY, -INFINITY}, 0};
  size_t count = 0;
  for (; *first < search->sinks.count && sinks[count].row / DUN_TILE == sinks->row / DUN_TILE;
       ++*first, count++) {
    for (int d = 0; d < 3; d++) {
      const float x = (float)(tile->x[d][sinks[count].row % DUN_TILE] - search->origin[d]);
      probes[count].lo[d] = probes[count].hi[d] = x;
      all.lo[d] = dun_min(all.lo[d], x);
      all.hi[d] = dun_max(all.hi[d], x);
    }
    probes[count].radius = sinks[count].radius;
    all.radius = dun_max(all.radius, sinks[count].radius);
  }
  search->few.count =
      near_boxes(search, search->boxes.items, search->groups.count, &all, search->few.items);
  if (!reserve_slots(search, search->few.count)) return false;
  const uint32_t own = narrow(search, &all, sinks->row / DUN_TILE, search->symmetric && count > 2);
  for (size_t k = 0; k < count; k++)
    if (!serve(search, &sinks[k], &probes[k], own)) return false;
  return true;
}

bool PASS(struct dun_search *search) {
  const size_t groups = search->groups.count;
  search->staged.count = 1;
  search->busy = 0;
  if (!reserve_slots(search, 0) || !DUN_RESERVE(search->few_slots, groups) ||
      !DUN_RESERVE(search->few, groups + DUN_TILE) ||
      !DUN_RESERVE(search->touched, groups + DUN_TILE) || !DUN_RESERVE(search->marks, groups + 1) ||
      !DUN_RESERVE(search->few_boxes, groups / DUN_TILE + 1))
    return false;
  for (size_t w = 0; w < search->row_words; w++)
    search->rows.items[w] = w < 3 ? INFINITY : w == 3 ? NAN : 1;
  pad_boxes(search->boxes.items, groups);

  for (size_t first = 0; first < search->sinks.count;)
    if (!serve_tile(search, &first)) return false;
  while (search->busy)
    if (!evaluate(search)) return false;
  return true;
}
