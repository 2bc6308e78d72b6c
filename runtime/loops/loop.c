/* Dividing a cell's sinks into passes, and listing the groups that each pass can reach. */
#include "runtime/loops/search.h"

/* A solve stage searches this much beyond the predicted reach, so that its lists usually serve for
 * the corrected one too. */
#define FORESIGHT 1.02f
/* A sink lies within this many search radii of its pass's origin, which holds the rounding of a
 * separation to 4e-6 of its reach. */
#define FRAME_RADII 32
#define OUTGROWTH 1.25f

static void position(const struct dun_search *search, const struct dun_sink *sink, double x[3]) {
  const struct dun_tile *tile = dun_sim_tile(search->sim, sink->row / DUN_TILE);
  for (int d = 0; d < 3; d++) x[d] = tile->x[d][sink->row % DUN_TILE];
}

/* In a pair task most groups are out of range of the other cell. */
static bool in_range(const struct dun_search *search, const struct dun_bounds *group, bool *near) {
  const struct dun_sim *sim = search->sim;
  *near = true;
  if (search->sources >= DUN_SOURCES_SUMMED) return true;
  const struct dun_query query = {dun_bounds_at(group, sim->time),
                                  (double)group->reach,
                                  sim->time,
                                  search->symmetric,
                                  sim->tree.cells.items[search->sources].node,
                                  0};
  if (!dun_tree_near(&sim->tree, &query, &search->hand->images)) return false;
  *near = search->hand->images.count;
  return true;
}

static bool list_sinks(struct dun_search *search) {
  struct dun_sim *sim = search->sim;
  const struct dun_cell *cell = &sim->tree.cells.items[search->cell];
  const bool iterates = search->stage->code->kind_ == DUN_SOLVE;
  float scale = sim->plan.reach.support;
  if (iterates && search->sources == DUN_SOURCES_ALL) scale *= FORESIGHT;
  if (search->sources == DUN_SOURCES_SUMMED) scale = 0;
  if (!DUN_RESERVE(search->later, cell->count) || !DUN_RESERVE(search->sinks, cell->count))
    return false;
  search->later.count = 0;
  for (uint32_t t = cell->first_tile; t < cell->end_tile; t++) {
    bool near;
    if (sim->tree.groups.items[t].min_bin > sim->active_bin) continue;
    if (!in_range(search, &sim->tree.groups.items[t], &near)) return false;
    if (!near) continue;
    const struct dun_tile *tile = dun_drifted(sim, search->hand, t);
    const float *h = tile->lines[dun_sim_slot(sim, DUN_H)->live];
    if (sim->options.check) dun_check_fresh(sim, t);
    DUN_FOR_LANES_IN (lane, tile->active)
      search->later.items[search->later.count++] =
          (struct dun_sink){t * DUN_TILE + lane, scale * h[lane], {h[lane], 0, INFINITY, 0}};
  }
  return true;
}

/* Moves the waiting sinks that are near enough to the origin into the pass. */
static void take_sinks(struct dun_search *search, struct dun_query *query) {
  size_t left = 0;
  search->sinks.count = 0;
  query->box = DUN_EMPTY_BOX;
  for (size_t k = 0; k < search->later.count; k++) {
    const struct dun_sink sink = search->later.items[k];
    double x[3], away = 0;
    position(search, &sink, x);
    for (int d = 0; d < 3; d++) away = DUN_MAX(away, fabs(x[d] - search->origin[d]));
    if (sink.radius > 0 && away > FRAME_RADII * (double)sink.radius) {
      search->later.items[left++] = sink;
      continue;
    }
    search->sinks.items[search->sinks.count++] = sink;
    dun_box_add(&query->box, x, x);
    query->radius = DUN_MAX(query->radius, (double)sink.radius);
  }
  search->later.count = left;
}

/* The origin is the waiting sink with the smallest radius: the one that is hardest to please. */
static void choose_origin(struct dun_search *search) {
  const struct dun_sink *smallest = search->later.items;
  for (size_t k = 1; k < search->later.count; k++)
    if (search->later.items[k].radius < smallest->radius) smallest = &search->later.items[k];
  position(search, smallest, search->origin);
}

static bool list_cell(struct dun_search *search, const struct dun_query *query, uint32_t k) {
  const struct dun_tree *tree = &search->sim->tree;
  const struct dun_image *image = &search->hand->images.items[k];
  const struct dun_cell *cell = &tree->cells.items[image->cell];
  const size_t most = search->groups.count + (cell->end_tile - cell->first_tile);
  if (!DUN_RESERVE(search->groups, most) || !DUN_RESERVE(search->boxes, most / DUN_TILE + 1))
    return false;
  const bool shifted = image->shift[0] != 0 || image->shift[1] != 0 || image->shift[2] != 0;
  size_t count = search->groups.count;
  for (uint32_t t = cell->first_tile; t < cell->end_tile; t++) {
    const struct dun_bounds *group = &tree->groups.items[t];
    const struct dun_box box = dun_bounds_at(group, query->time);
    const float reach = query->symmetric ? group->reach * (1 + 1e-4f) + search->slack : 0;
    const double range = DUN_MAX(query->radius, (double)reach);
    if (dun_box_gap2(&query->box, &box, image->shift) > range * range) continue;
    struct dun_box_block *block = &search->boxes.items[count / DUN_TILE];
    for (int d = 0; d < 3; d++) {
      const double offset = search->origin[d] - image->shift[d];
      block->lo[d][count % DUN_TILE] = (float)(box.lo[d] - offset);
      block->hi[d][count % DUN_TILE] = (float)(box.hi[d] - offset);
    }
    block->reach2[count % DUN_TILE] = reach * reach;
    search->groups.items[count++] = (struct dun_near_group){t, k, 0, shifted ? DUN_NONE : t};
  }
  search->groups.count = count;
  return true;
}

static bool run_pass(struct dun_search *search) {
  const struct dun_sim *sim = search->sim;
  struct dun_query query = {.time = sim->time,
                            .symmetric = search->symmetric,
                            .hidden = dun_hidden_sides(sim, search->cell)};
  choose_origin(search);
  take_sinks(search, &query);
  search->slack = (float)dun_generous(0, &query.box);
  search->groups.count = 0;
  if (search->sources != DUN_SOURCES_SUMMED) {
    if (search->sources != DUN_SOURCES_ALL)
      query.root = sim->tree.cells.items[search->sources].node;
    if (!dun_tree_near(&sim->tree, &query, &search->hand->images)) return false;
    query.radius = dun_generous(query.radius, &query.box);
    for (uint32_t k = 0; k < search->hand->images.count; k++)
      if (!list_cell(search, &query, k)) return false;
  }
  return dun_pass_for(sim->isa)(search);
}

/* Sinks leave a pass in an order that depends on the lanes. They are nearly sorted already. */
static void sort_waiting(dun_sinks *sinks) {
  for (size_t k = 1; k < sinks->count; k++) {
    const struct dun_sink sink = sinks->items[k];
    size_t j = k;
    for (; j && sinks->items[j - 1].row > sink.row; j--) sinks->items[j] = sinks->items[j - 1];
    sinks->items[j] = sink;
  }
}

/* Beyond its envelope a sink could miss particles on other ranks. Its group then asks for more than
 * it needs now, since a kernel that has begun to grow tends to go on. */
static bool outgrows_envelopes(const struct dun_search *search) {
  struct dun_sim *sim = search->sim;
  bool any = false;
  for (size_t k = 0; k < search->later.count; k++) {
    const struct dun_sink *sink = &search->later.items[k];
    struct dun_bounds *group = &sim->tree.groups.items[sink->row / DUN_TILE];
    if (sink->radius <= sim->halo.notes.items[sink->row / DUN_TILE].reach) continue;
    group->reach = dun_max(group->reach, OUTGROWTH * sink->radius);
    any = true;
  }
  return any;
}

/* The passes follow from the waiting sinks alone, so a pause between two changes no result. */
static bool hold(struct dun_search *search, struct dun_cell_work *work) {
  work->held = dun_alloc(search->later.count, sizeof *work->held);
  work->held_count = search->later.count;
  return work->held &&
         memcpy(work->held, search->later.items, work->held_count * sizeof *work->held);
}

static bool resume(struct dun_search *search, struct dun_cell_work *work) {
  if (!DUN_RESERVE(search->later, work->held_count) ||
      !DUN_RESERVE(search->sinks, work->held_count))
    return false;
  memcpy(search->later.items, work->held, work->held_count * sizeof *work->held);
  search->later.count = work->held_count;
  search->sources = DUN_SOURCES_ALL;
  free(work->held);
  work->held = NULL;
  return true;
}

dun_status dun_loop(struct dun_sim *sim, struct dun_hand *hand, const struct dun_bound_stage *stage,
                    uint32_t cell, uint32_t sources, struct dun_error *error) {
  if (!hand->search) hand->search = dun_alloc_zeroed(1, sizeof *hand->search);
  struct dun_search *search = hand->search;
  if (!search) return dun_no_memory(error, "a neighbour search");
  search->sim = sim;
  search->hand = hand;
  search->stage = stage;
  search->cell = cell;
  search->sources = sources;
  search->symmetric = stage->code->kind_ == DUN_SYMMETRIC;
  search->row_words = DUN_ROW_WORDS(stage->neighbours.count);
  for (unsigned w = 0; w < stage->reads.count; w++)
    if (stage->reads.at[w] == dun_sim_slot(sim, DUN_H)->live) search->h_word = w;

  struct dun_cell_work *work = &sim->work.items[cell];
  const bool bounded = stage->code->kind_ == DUN_SOLVE && dun_is_shared(sim);
  bool fits = work->held ? resume(search, work) : list_sinks(search);
  while (fits && search->later.count) {
    if (bounded && outgrows_envelopes(search)) {
      fits = hold(search, work);
      break;
    }
    fits = run_pass(search);
    sort_waiting(&search->later);
    if (search->sources == DUN_SOURCES_SUMMED) search->sources = DUN_SOURCES_ALL;
  }
  return fits ? DUN_OK : dun_no_memory(error, "a neighbour search");
}

void dun_search_free(struct dun_search *search) {
  if (!search) return;
  for (size_t lane = 0; lane < DUN_TILE; lane++) free(search->lanes[lane].list.items);
  free(search->sinks.items);
  free(search->later.items);
  free(search->groups.items);
  free(search->boxes.items);
  free(search->few_boxes.items);
  free(search->few.items);
  free(search->few_slots.items);
  free(search->touched.items);
  free(search->marks.items);
  free(search->staged.items);
  free(search->rows.items);
  free(search);
}
