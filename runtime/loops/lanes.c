/* Sinks entering and leaving the lanes of a neighbour loop. */
#include "runtime/engine/audit.h"
#include "runtime/loops/search.h"

/* A sink that has outgrown its list searches this much further than it now needs. */
#define REGROWTH 1.1f
/* Below this share of its search radius, a sink needs a nearer origin and a shorter list. */
#define SHRINKAGE 0.5f
/* Of the whole space. Particles closer than this are at one place: their density would not fit. */
#define GRAIN 1e-10

static float *partial_sums(const struct dun_search *search, uint32_t row) {
  return search->sim->partial_sums.items + row * search->sim->plan.sum_words;
}

static void clear_sums(struct dun_search *search, unsigned lane) {
  search->lanes[lane].summed = 0;
  for (size_t w = 0; w < search->stage->code->sum_words_; w++) search->batch.sums[w][lane] = 0;
}

void dun_lane_enter(struct dun_search *search, unsigned lane, const struct dun_sink *sink) {
  const struct dun_bound_stage *stage = search->stage;
  const struct dun_tile *tile = dun_sim_tile(search->sim, sink->row / DUN_TILE);
  const size_t at = sink->row % DUN_TILE;
  struct dun_batch *batch = &search->batch;
  search->lanes[lane].sink = *sink;
  search->busy |= 1U << lane;
  for (unsigned w = 0; w < stage->reads.count; w++)
    batch->own[w][lane] = tile->lines[stage->reads.at[w]][at];
  search->lowest[lane] = tile->lowest[at];
  search->highest[lane] = tile->highest[at];
  search->waking[lane] = 1.0001f * sink->radius;
  batch->reach[lane] = INFINITY;
  if (stage->code->kind_ == DUN_SOLVE) {
    batch->own[search->h_word][lane] = sink->root.h;
    batch->reach[lane] = search->sim->plan.reach.support * sink->root.h;
  }
  clear_sums(search, lane);
  if (search->sources == DUN_SOURCES_ALL) return;
  float *sums = partial_sums(search, sink->row);
  for (size_t w = 0; w < stage->code->sum_words_; w++) {
    batch->sums[w][lane] = sums[w];
    sums[w] = 0;
  }
}

/* Whether every neighbour lies at the sink's own place, so that no smaller h would hold fewer.
 * The loop's floats cannot tell that from a clump that is tiny beside h. */
static bool is_piled_up(const struct dun_search *search, const struct dun_sink *sink) {
  const struct dun_sim *sim = search->sim;
  const struct dun_tile *own = dun_sim_tile(sim, sink->row / DUN_TILE);
  const double reach = 0.99 * (double)(sim->plan.reach.support * sink->root.h);
  const double grain = GRAIN * dun_box_width(&sim->tree.extent);
  for (size_t g = 0; g < search->groups.count; g++) {
    const struct dun_near_group *group = &search->groups.items[g];
    const struct dun_tile *tile = dun_sim_tile(sim, group->tile);
    const double *shift = search->hand->images.items[group->image].shift;
    for (size_t lane = 0; group->slot && lane < tile->count; lane++) {
      double r2 = 0;
      for (int d = 0; d < 3; d++) {
        const double dx = own->x[d][sink->row % DUN_TILE] - (tile->x[d][lane] + shift[d]);
        r2 += dx * dx;
      }
      if (r2 > grain * grain && r2 < reach * reach) return false;
    }
  }
  return search->sources == DUN_SOURCES_ALL;
}

/* Sorts the complete lanes into `accepted`, those that go again, and those that leave for later. */
static bool judge(struct dun_search *search, dun_lanes complete, dun_lanes *accepted) {
  const struct dun_sim *sim = search->sim;
  struct dun_batch *batch = &search->batch;
  search->stage->code->residual_[sim->isa](batch, search->stage->params);
  *accepted = 0;
  DUN_FOR_LANES_IN (lane, complete) {
    struct dun_sink *sink = &search->lanes[lane].sink;
    const struct dun_residual residual = {batch->out[0][lane], batch->out[1][lane]};
    const bool crowded = residual.value >= 0 && !(residual.slope > 0);
    if ((crowded && is_piled_up(search, sink)) ||
        dun_root_step(&sink->root, residual, &sim->plan.reach, sim->h_limit)) {
      *accepted |= 1U << lane;
      continue;
    }
    const float reach = sim->plan.reach.support * sink->root.h;
    if (reach <= sink->radius && reach > SHRINKAGE * sink->radius) {
      batch->own[search->h_word][lane] = sink->root.h;
      batch->reach[lane] = reach;
      clear_sums(search, lane);
    } else {
      sink->radius = REGROWTH * reach;
      search->busy &= ~(1U << lane);
      if (!DUN_APPEND(search->later, *sink)) return false;
    }
  }
  return true;
}

static void keep_h(struct dun_search *search, const struct dun_sink *sink) {
  struct dun_sim *sim = search->sim;
  const uint32_t t = sink->row / DUN_TILE;
  const float reach = sim->plan.reach.support * sink->root.h;
  dun_sim_tile(sim, t)->lines[dun_sim_slot(sim, DUN_H)->live][sink->row % DUN_TILE] = sink->root.h;
  if (reach <= sim->tree.groups.items[t].reach) return;
  sim->tree.groups.items[t].reach = reach;
  sim->work.items[search->cell].reach = dun_max(sim->work.items[search->cell].reach, reach);
}

bool dun_lanes_conclude(struct dun_search *search, dun_lanes complete) {
  const struct dun_bound_stage *stage = search->stage;
  struct dun_batch *batch = &search->batch;
  const bool partial = search->sources < DUN_SOURCES_SUMMED;
  const bool solves = stage->code->kind_ == DUN_SOLVE && !partial;
  dun_lanes done = complete;
  if (solves && !judge(search, complete, &done)) return false;
  if (done && !partial) stage->code->apply_[search->sim->isa](batch, stage->params);
  DUN_FOR_LANES_IN (lane, done) {
    const struct dun_sink *sink = &search->lanes[lane].sink;
    struct dun_tile *tile = dun_sim_tile(search->sim, sink->row / DUN_TILE);
    const size_t at = sink->row % DUN_TILE;
    if (search->symmetric) {
      tile->lowest[at] = (uint8_t)search->lowest[lane];
      tile->highest[at] = (uint8_t)search->highest[lane];
    }
    if (solves) keep_h(search, sink);
    for (size_t w = 0; partial && w < stage->code->sum_words_; w++)
      partial_sums(search, sink->row)[w] = batch->sums[w][lane];
    for (unsigned w = 0; !partial && w < stage->writes.count; w++)
      dun_keep(stage, w, tile, at, batch->out[w][lane]);
    if (search->sim->audit && !partial)
      dun_audit_sums(search->sim, search->hand, stage, batch, lane, search->cell, sink->row);
  }
  search->busy &= ~done;
  return true;
}
