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

/* Lists the boxes that are within the probe's radius or their own reach. */
static size_t near_boxes(const struct dun_search *search, const struct dun_box_block *blocks,
                         size_t count, const struct probe *probe, uint32_t *found) {
  const float radius = probe->radius * (1 + 1e-4f) + search->slack;
  const vec radius2 = splat(radius * radius);
  vec lo[3], hi[3];
  for (int d = 0; d < 3; d++) lo[d] = splat(probe->lo[d]), hi[d] = splat(probe->hi[d]);
  size_t n = 0;
  for (size_t k = 0; k < count; k += LANES) {
    const struct dun_box_block *block = &blocks[k / DUN_TILE];
    const size_t at = k % DUN_TILE;
    vec gap2 = {0};
    for (int d = 0; d < 3; d++) {
      const vec gap = vec_max(vec_max(load(block->lo[d] + at) - hi[d], (vec){0}),
                              lo[d] - load(block->hi[d] + at));
      gap2 += gap * gap;
    }
    const unsigned bits = vec_below(gap2, vec_max(radius2, load(block->reach2 + at)));
    n += vec_compress(found + n, (uint32_t)k, bits);
  }
  return n;
}

static void pad_boxes(struct dun_box_block *blocks, size_t count) {
  for (size_t k = count; k % LANES; k++) {
    struct dun_box_block *block = &blocks[k / DUN_TILE];
    for (int d = 0; d < 3; d++) block->lo[d][k % DUN_TILE] = block->hi[d][k % DUN_TILE] = INFINITY;
    block->reach2[k % DUN_TILE] = 0;
  }
}

/* Narrows the pass's groups down to the few that one tile's sinks can touch. */
static void narrow(struct dun_search *search, const struct probe *probe) {
  const size_t count = search->few.count =
      near_boxes(search, search->boxes.items, search->groups.count, probe, search->few.items);
  for (size_t k = 0; k < count; k++) {
    const uint32_t g = search->few.items[k];
    const struct dun_box_block *from = &search->boxes.items[g / DUN_TILE];
    struct dun_box_block *to = &search->few_boxes.items[k / DUN_TILE];
    for (int d = 0; d < 3; d++) {
      to->lo[d][k % DUN_TILE] = from->lo[d][g % DUN_TILE];
      to->hi[d][k % DUN_TILE] = from->hi[d][g % DUN_TILE];
    }
    to->reach2[k % DUN_TILE] = from->reach2[g % DUN_TILE];
  }
  pad_boxes(search->few_boxes.items, count);
}

static bool add_slot(struct dun_search *search) {
  const size_t slots = search->staged.count + 1;
  if (!DUN_RESERVE(search->staged, slots) ||
      !DUN_RESERVE(search->rows, slots * DUN_TILE * search->row_words))
    return false;
  search->staged.count = slots;
  return true;
}

/* Copies a group in twice: positions as columns for the filter, and rows for the arithmetic. */
static __attribute__((noinline)) bool stage_group(struct dun_search *search,
                                                  struct dun_near_group *group) {
  struct dun_sim *sim = search->sim;
  if (!add_slot(search)) return false;
  group->slot = (uint32_t)search->staged.count - 1;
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
  return true;
}

/* Turns the indices in `touched` into slots, and finds the staged row that is the sink itself. */
static bool stage_touched(struct dun_search *search, const struct dun_sink *sink, uint32_t *self) {
  *self = 0;
  for (size_t k = 0; k < search->touched.count; k++) {
    struct dun_near_group *group =
        &search->groups.items[search->few.items[search->touched.items[k]]];
    if (!group->slot && !stage_group(search, group)) return false;
    search->touched.items[k] = group->slot;
    const bool own = group->home == sink->row / DUN_TILE;
    *self = own ? group->slot * DUN_TILE + sink->row % DUN_TILE : *self;
  }
  return true;
}

DUN_INLINE size_t filter(const struct dun_search *search, const struct probe *probe, uint32_t self,
                         bool symmetric, uint32_t *list) {
  const vec x = splat(probe->lo[0]), y = splat(probe->lo[1]), z = splat(probe->lo[2]);
  const vec radius2 = splat(probe->radius * probe->radius);
  const struct dun_staged *slots = search->staged.items;
  const uint32_t *touched = search->touched.items;
  const size_t count = search->touched.count;
  const unsigned not_self = ~(1U << self % DUN_TILE);
  size_t n = 0;
  for (size_t k = 0; k < count; k++) {
    const uint32_t slot = touched[k];
    const struct dun_staged *staged = &slots[slot];
    const unsigned others = slot == self / DUN_TILE ? not_self : ~0U;
    for (uint32_t at = 0; at < DUN_TILE; at += LANES) {
      const vec dx = x - load(staged->x[0] + at), dy = y - load(staged->x[1] + at),
                dz = z - load(staged->x[2] + at);
      const vec range2 = symmetric ? vec_max(radius2, load(staged->reach2 + at)) : radius2;
      const unsigned bits = vec_below(dx * dx + dy * dy + dz * dz, range2) & others >> at;
      n += vec_compress(list + n, slot * DUN_TILE + at, bits);
    }
  }
  return n;
}

static bool make_list(struct dun_search *search, const struct dun_sink *sink,
                      const struct probe *probe, dun_indices *list) {
  uint32_t self;
  search->touched.count =
      near_boxes(search, search->few_boxes.items, search->few.count, probe, search->touched.items);
  if (!stage_touched(search, sink, &self) ||
      !DUN_RESERVE(*list, (search->touched.count + 1) * DUN_TILE))
    return false;
  list->count = search->symmetric ? filter(search, probe, self, true, list->items)
                                  : filter(search, probe, self, false, list->items);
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
      if (!w) {
        for (int d = 0; d < 3; d++) v[d] = load(search->sink_x[d]) - v[d];
        const vec r = vec_sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2]);
        store(to + words * LANES, r);
        store(to + (words + 1) * LANES, vec_if_positive(r, 1.0f / r));
      }
      for (size_t m = 0; m < 4; m++) store(to + (w + m) * LANES, v[m]);
    }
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

static bool serve(struct dun_search *search, const struct dun_sink *sink,
                  const struct probe *probe) {
  const unsigned lane = (unsigned)__builtin_ctz(~search->busy);
  if (!make_list(search, sink, probe, &search->lanes[lane].list)) return false;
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
  narrow(search, &all);
  for (size_t k = 0; k < count; k++)
    if (!serve(search, &sinks[k], &probes[k])) return false;
  return true;
}

bool PASS(struct dun_search *search) {
  const size_t groups = search->groups.count;
  search->staged.count = 0;
  search->busy = 0;
  if (!add_slot(search) || !DUN_RESERVE(search->few, groups + DUN_TILE) ||
      !DUN_RESERVE(search->touched, groups + DUN_TILE) ||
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
