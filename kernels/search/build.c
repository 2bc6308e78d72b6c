/* The top of the index. Rows are dealt into a grid by the first bits of their Morton keys, and a
 * crowded bin again over its own box, until each batch fits a core's cache. Only row numbers move
 * until then, so the build needs little more memory than the index. */
#include "kernels/search/index.h"
#include "runtime/loops/loop.h"

enum { MOST_BITS = 15, POINTS_PER_BIN = 128, CHUNK = 1 << 15, SAMPLES = 512 };

struct building {
  struct dun_index *index;
  DUN_ARRAY(struct dun_index_batch) batches;
  struct dun_workbench **benches;
};

/* One dealing, of some places or at first of all the cloud's rows. */
struct deal {
  struct dun_index *index;
  uint32_t first;
  size_t count, chunks, bins;
  uint32_t *from; /* NULL at first */
  struct dun_span *boxes, box;
  double scale, first_place, last; /* the second is 0; as a constant it would cost a branch */
  uint16_t spread[1 << MOST_BITS / 3], *digits;
  uint32_t *next, *edges; /* by chunk and bin, and by bin */
};

static size_t chunk_start(const struct deal *deal, size_t chunk) {
  return deal->count * chunk / deal->chunks;
}

static bool is_absent(const struct deal *deal, const struct dun_cloud *cloud, size_t k) {
  return !deal->from && cloud->roles && cloud->roles[k] == DUN_ABSENT;
}

DUN_INLINE dun_status bound(const struct dun_job *job, int dims) {
  const struct deal *deal = job->data;
  const struct dun_cloud cloud = deal->index->cloud;
  struct dun_span box = dun_empty_span();
  for (size_t k = chunk_start(deal, job->index), end = chunk_start(deal, job->index + 1); k < end;
       k++) {
    const size_t row = deal->from ? deal->from[k] : k;
    double x[DUN_AXES];
    if (is_absent(deal, &cloud, k)) continue;
    if (!dun_load(&cloud, row, dims, x))
      return dun_cloud_refuse(&deal->index->cloud, row, job->error);
    dun_span_add(&box, dims, x, x);
  }
  deal->boxes[job->index] = box;
  return DUN_OK;
}

static dun_status bound_chunk(const struct dun_job *job) {
  return ((const struct deal *)job->data)->index->cloud.dims == 3 ? bound(job, 3)
                                                                  : bound(job, DUN_AXES);
}

/* Absent rows go to a bin after the last. */
DUN_INLINE dun_status count(const struct dun_job *job, int dims) {
  const struct deal *deal = job->data;
  const struct dun_cloud cloud = deal->index->cloud;
  uint32_t *counts = deal->next + job->index * (deal->bins + 1);
  const struct deal own = *deal; /* which no store can touch */
  memset(counts, 0, (own.bins + 1) * sizeof *counts);
  for (size_t k = chunk_start(deal, job->index), end = chunk_start(deal, job->index + 1); k < end;
       k++) {
    const size_t row = own.from ? own.from[k] : k;
    unsigned digit = (unsigned)own.bins;
    if (own.from && k + DUN_AHEAD < end)
      dun_expect(&cloud, &cloud.points.x, own.from[k + DUN_AHEAD]);
    if (!is_absent(&own, &cloud, k)) {
      double x[DUN_AXES];
      if (!dun_load(&cloud, row, dims, x))
        return dun_cloud_refuse(&deal->index->cloud, row, job->error);
      digit = 0;
      for (int d = 0; d < dims; d++) {
        const double place = DUN_MAX((x[d] - own.box.lo[d]) * own.scale, own.first_place);
        digit = 2 * digit + own.spread[(int)DUN_MIN(place, own.last)];
      }
    }
    counts[own.digits[k] = (uint16_t)digit]++;
  }
  return DUN_OK;
}

static dun_status count_chunk(const struct dun_job *job) {
  return ((const struct deal *)job->data)->index->cloud.dims == 3 ? count(job, 3)
                                                                  : count(job, DUN_AXES);
}

static dun_status scatter_chunk(const struct dun_job *job) {
  const struct deal *deal = job->data;
  uint32_t *next = deal->next + job->index * (deal->bins + 1), *to = deal->index->rows;
  for (size_t k = chunk_start(deal, job->index), end = chunk_start(deal, job->index + 1); k < end;
       k++)
    if (deal->digits[k] < deal->bins)
      to[next[deal->digits[k]]++] = deal->from ? deal->from[k] : (uint32_t)k;
  return DUN_OK;
}

/* What lies outside the grid goes to its edge, so any box will do that parts two of the points. */
static bool sample_box(struct deal *deal) {
  const struct dun_cloud *cloud = &deal->index->cloud;
  deal->box = dun_empty_span();
  for (size_t k = 0; k < SAMPLES; k++) {
    double x[DUN_AXES];
    dun_load(cloud, deal->from[deal->count * k / SAMPLES], DUN_AXES, x);
    dun_span_add(&deal->box, DUN_AXES, x, x);
  }
  return dun_span_width(&deal->box, cloud->dims) > 1 / DUN_LARGEST_COORDINATE;
}

/* A box that is periodic on every axis needs no measuring. */
static dun_status choose_grid(struct deal *deal, int bits, struct dun_error *error) {
  const struct dun_cloud *cloud = &deal->index->cloud;
  bool known = !deal->from;
  for (int d = 0; d < cloud->points.dimensions; d++) known = known && cloud->points.box[d] > 0;
  memcpy(deal->box.hi, cloud->points.box, sizeof deal->box.hi);
  if (!known && !(deal->from && sample_box(deal))) {
    DUN_TRY(dun_pool_for(deal->index->pool, deal->chunks, bound_chunk, deal, error));
    deal->box = dun_empty_span();
    for (size_t c = 0; c < deal->chunks; c++)
      dun_span_add(&deal->box, cloud->dims, deal->boxes[c].lo, deal->boxes[c].hi);
  }
  const double scale = (1 << bits) / dun_span_width(&deal->box, cloud->dims);
  deal->scale = isfinite(scale) ? scale : 0;
  deal->last = (1 << bits) - 1;
  for (unsigned k = 0; k < 1U << bits; k++)
    for (int bit = 0; bit < bits; bit++)
      deal->spread[k] |= (uint16_t)((k >> bit & 1) << bit * cloud->dims);
  return DUN_OK;
}

static dun_status fill_bins(struct deal *deal, struct dun_error *error) {
  struct dun_pool *pool = deal->index->pool;
  const int dims = deal->index->cloud.dims;
  int bits = 1;
  while ((bits + 1) * dims <= MOST_BITS && deal->count >> bits * dims > POINTS_PER_BIN) bits++;
  deal->bins = (size_t)1 << bits * dims;
  deal->chunks =
      DUN_MIN(deal->count / DUN_MAX(CHUNK, 8 * deal->bins) + 1, 4 * (size_t)dun_pool_threads(pool));
  deal->boxes = dun_alloc(deal->chunks, sizeof *deal->boxes);
  deal->digits = dun_alloc_dense(deal->count, sizeof *deal->digits);
  deal->next = dun_alloc(deal->chunks * (deal->bins + 1), sizeof *deal->next);
  deal->edges = dun_alloc(deal->bins + 1, sizeof *deal->edges);
  if (!deal->boxes || !deal->digits || !deal->next || !deal->edges)
    return dun_no_memory(error, "the search index");
  DUN_TRY(choose_grid(deal, bits, error));
  DUN_TRY(dun_pool_for(pool, deal->chunks, count_chunk, deal, error));
  uint32_t place = deal->first;
  for (size_t bin = 0; bin < deal->bins; bin++) {
    deal->edges[bin] = place;
    for (size_t c = 0; c < deal->chunks; c++) {
      uint32_t *next = &deal->next[c * (deal->bins + 1) + bin];
      place += *next;
      *next = place - *next;
    }
  }
  deal->edges[deal->bins] = place;
  return dun_pool_for(pool, deal->chunks, scatter_chunk, deal, error);
}

static dun_status deal_out(struct building *building, struct dun_index_batch all, bool again,
                           struct dun_error *error);

/* Halves a run of bins until it is a batch. With no bins, its points coincide. */
static dun_status divide(struct building *building, struct dun_index_batch run,
                         const uint32_t *edges, size_t bins, struct dun_error *error) {
  if (run.count <= DUN_BATCH)
    return !run.count || DUN_APPEND(building->batches, run)
               ? DUN_OK
               : dun_no_memory(error, "the search index");
  if (bins == 1) return deal_out(building, run, true, error);
  const uint32_t left = bins ? edges[bins / 2] - run.first : run.count / 2;
  const struct dun_index_batch halves[] = {
      {.first = run.first, .count = left, .depth = run.depth + 1, .level = run.level},
      {.first = run.first + left,
       .count = run.count - left,
       .depth = run.depth + 1,
       .level = left ? run.depth : run.level}};
  DUN_TRY(divide(building, halves[0], edges, bins / 2, error));
  return divide(building, halves[1], edges + bins / 2, bins / 2, error);
}

static dun_status deal_out(struct building *building, struct dun_index_batch all, bool again,
                           struct dun_error *error) {
  struct dun_index *index = building->index;
  struct deal deal = {.index = index, .first = all.first, .count = all.count};
  if (again && !(deal.from = dun_alloc(all.count, sizeof *deal.from)))
    return dun_no_memory(error, "the search index");
  if (again) memcpy(deal.from, index->rows + all.first, all.count * sizeof *deal.from);
  dun_status status = fill_bins(&deal, error);
  void *const spent[] = {deal.from, deal.boxes, deal.digits, deal.next};
  for (size_t k = 0; k < DUN_COUNT(spent); k++) free(spent[k]);
  if (!status && !again) {
    index->count = all.count = deal.edges[deal.bins];
    /* The whole is some 2^30 wide in floats, which leaves their squares room both ways. */
    double width = dun_span_width(&deal.box, index->cloud.dims);
    for (int d = 0; d < DUN_AXES; d++) width = DUN_MAX(width, index->cloud.points.box[d]);
    index->scale = ldexp(1, 30 - ilogb(DUN_MAX(width, 1e-150)));
  }
  if (!status) status = divide(building, all, deal.edges, deal.scale > 0 ? deal.bins : 0, error);
  free(deal.edges);
  return status;
}

static dun_status carve_batch(const struct dun_job *job) {
  const struct building *building = job->data;
  struct dun_workbench **bench = &building->benches[job->worker];
  if (!*bench && !(*bench = dun_workbench_create()))
    return dun_no_memory(job->error, "the search index");
  return dun_carve(building->index, &building->batches.items[job->index], *bench, job->error);
}

static dun_status make_cells(struct building *building, struct dun_error *error) {
  struct dun_index *index = building->index;
  const size_t dims = (size_t)index->cloud.dims;
  index->rows = dun_alloc_dense(index->cloud.rows, sizeof *index->rows);
  if (!building->benches || !index->rows) return dun_no_memory(error, "the search index");
  DUN_TRY(deal_out(building, (struct dun_index_batch){.count = (uint32_t)index->cloud.rows}, false,
                   error));
  index->x = dun_alloc_dense(dims * index->count + DUN_LEAF, sizeof *index->x);
  /* Room for a leaf and a cell to each point. What is not needed is never touched. */
  index->store = dun_alloc_dense((index->count + DUN_LEAF) * (2 * dims + 2), sizeof(float));
  if (!index->x || !index->store) return dun_no_memory(error, "the search index");
  memset(index->x + dims * index->count, 0, DUN_LEAF * sizeof *index->x);
  DUN_TRY(dun_pool_for(index->pool, building->batches.count, carve_batch, building, error));
  memset(index->store + index->stored, 0, DUN_LEAF * sizeof *index->store);
  size_t cells = 0;
  for (size_t b = 0; b < building->batches.count; b++)
    cells += building->batches.items[b].cells.count;
  return DUN_RESERVE(index->cells, cells + 1) ? DUN_OK : dun_no_memory(error, "the search index");
}

static dun_status choose_filters(struct dun_index *index, struct dun_error *error) {
#ifdef __x86_64__
  static const struct dun_filters *const all[] = {dun_filters_portable, dun_filters_avx2,
                                                  dun_filters_avx512};
#else
  static const struct dun_filters *const all[] = {dun_filters_portable};
#endif
  const char *name = NULL;
  enum dun_isa isa;
  DUN_TRY(dun_choose_isa(&name, &isa, error));
  index->filters = &all[isa][index->cloud.dims > 3];
  return DUN_OK;
}

dun_status dun_index_build(struct dun_index *index, struct dun_error *error) {
  DUN_TRY(choose_filters(index, error));
  const size_t threads = (size_t)dun_pool_threads(index->pool);
  struct building building = {index, .benches = dun_alloc_zeroed(threads, sizeof(void *))};
  const dun_status status = make_cells(&building, error);
  for (size_t b = 0; b < building.batches.count; b++) {
    const struct dun_index_batch *batch = &building.batches.items[b];
    for (size_t c = 0; c < batch->cells.count; c++) {
      batch->cells.items[c].first_leaf = (uint32_t)index->leaves;
      index->leaves += batch->cells.items[c].leaves;
      if (!status) index->cells.items[index->cells.count++] = batch->cells.items[c];
    }
    free(batch->cells.items);
  }
  for (size_t w = 0; building.benches && w < threads; w++) free(building.benches[w]);
  free(building.benches);
  free(building.batches.items);
  DUN_TRY(status);
  index->hierarchy.cloud = &index->cloud;
  return dun_hierarchy_link(&index->hierarchy, &index->cells.items->twig, index->cells.count,
                            sizeof *index->cells.items, error);
}

void dun_index_shed(struct dun_index *index) {
  void *const all[] = {index->cells.items,    index->x,
                       index->store,          index->hierarchy.branches,
                       index->atlas.branches, index->atlas_ranks};
  for (size_t k = 0; k < DUN_COUNT(all); k++) free(all[k]);
  *index =
      (struct dun_index){index->cloud, index->pool, .count = index->count, .rows = index->rows};
}

dun_status dun_index_create(struct dun_pool *pool, const struct dun_points *points,
                            struct dun_index **index, struct dun_error *error) {
  struct dun_ranks *ranks = dun_pool_ranks(pool);
  struct dun_index *made = dun_alloc_zeroed(1, sizeof *made);
  *index = NULL;
  if (!made) return dun_agree(ranks, dun_no_memory(error, "the search index"), error);
  made->pool = pool;
  dun_status status = dun_cloud_open(&made->cloud, points, ranks, error);
  if (!status) status = dun_index_build(made, error);
  if (!status) status = dun_make_index_atlas(made, error);
  status = dun_agree(ranks, status, error);
  if (status)
    dun_index_free(made);
  else
    *index = made;
  return status;
}

void dun_index_free(struct dun_index *index) {
  if (!index) return;
  dun_index_shed(index);
  free(index->rows);
  free(index);
}
