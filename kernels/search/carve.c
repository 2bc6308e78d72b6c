/* The bottom of the index: one batch of points, sorted in the cache and cut into cells and leaves.
 */
#include "kernels/search/index.h"
#include "runtime/base/sort.h"
#include "runtime/cells/key.h"

enum { TABLE_BITS = 11 };

struct dun_workbench {
  struct dun_keyed items[DUN_BATCH]; /* a value is a row, above a number in `x` */
  double x[DUN_BATCH * DUN_AXES];
  uint16_t starts[DUN_CELL + 1];
  uint32_t leaves;
  uint32_t spread[1 << TABLE_BITS];
  struct dun_index *index;
  struct dun_index_batch *batch;
  struct dun_error *error;
};

struct dun_workbench *dun_workbench_create(void) {
  struct dun_workbench *bench = dun_alloc(1, sizeof *bench);
  for (size_t k = 0; bench && k < DUN_COUNT(bench->spread); k++)
    bench->spread[k] = (uint32_t)dun_spread(k);
  return bench;
}

DUN_INLINE const double *point_of(const struct dun_workbench *bench, struct dun_keyed item,
                                  int dims) {
  return bench->x + (uint32_t)item.value * (size_t)dims;
}

DUN_INLINE struct dun_span bound(const struct dun_workbench *bench, const struct dun_keyed *items,
                                 size_t count, int dims) {
  struct dun_span box = dun_empty_span();
  for (size_t k = 0; k < count; k++)
    dun_span_add(&box, dims, point_of(bench, items[k], dims), point_of(bench, items[k], dims));
  return box;
}

/* Six axes have 10 bits each: two keys of three axes, with their triples of bits in turn. */
static uint64_t key_of_six(const uint32_t *place) {
  uint64_t halves[2] = {0}, key = 0;
  for (int d = 0; d < 6; d++) halves[d / 3] = halves[d / 3] << 1 | dun_spread(place[d] >> 11);
  for (int bit = 27; bit >= 0; bit -= 3)
    key = key << 6 | (halves[0] >> bit & 7) << 3 | (halves[1] >> bit & 7);
  return key;
}

DUN_INLINE uint64_t key_of_three(const struct dun_workbench *bench, const uint32_t *place) {
  uint64_t high = 0, low = 0;
  for (int d = 0; d < 3; d++) {
    high = 2 * high + bench->spread[place[d] >> TABLE_BITS];
    low = 2 * low + bench->spread[place[d] % (1 << TABLE_BITS)];
  }
  return high << 3 * TABLE_BITS | low;
}

DUN_INLINE void make_keys(const struct dun_workbench *bench, struct dun_keyed *items, size_t count,
                          int dims) {
  const struct dun_span box = bound(bench, items, count, dims);
  const double exact = (0x1p21 - 1) / dun_span_width(&box, dims),
               scale = isfinite(exact) ? exact : 0;
  for (size_t k = 0; k < count; k++) {
    const double *x = point_of(bench, items[k], dims);
    uint32_t place[DUN_AXES];
    for (int d = 0; d < dims; d++) place[d] = (uint32_t)(int32_t)((x[d] - box.lo[d]) * scale);
    items[k].key = dims == 3 ? key_of_three(bench, place) : key_of_six(place);
  }
}

/* Where to split more than a leaf's worth. Keys that have run out are made anew over the items' own
 * box, so the depth has no limit. */
static dun_status find_middle(const struct dun_workbench *bench, struct dun_keyed *items,
                              size_t count, size_t *middle) {
  if (items[0].key == items[count - 1].key) {
    if (bench->index->cloud.dims == 3)
      make_keys(bench, items, count, 3);
    else
      make_keys(bench, items, count, DUN_AXES);
    DUN_TRY(dun_sort(NULL, items, count, DUN_LEAF, bench->error));
  }
  *middle = dun_radix_split(items, count);
  return DUN_OK;
}

static dun_status cut_leaves(struct dun_workbench *bench, struct dun_keyed *items, size_t count) {
  size_t middle;
  if (count <= DUN_LEAF) {
    bench->starts[bench->leaves + 1] = (uint16_t)(bench->starts[bench->leaves] + count);
    bench->leaves++;
    return DUN_OK;
  }
  DUN_TRY(find_middle(bench, items, count, &middle));
  DUN_TRY(cut_leaves(bench, items, middle));
  return cut_leaves(bench, items + middle, count - middle);
}

DUN_INLINE void fill_cell(const struct dun_workbench *bench, const struct dun_keyed *items,
                          struct dun_index_cell *cell, size_t dims) {
  const struct dun_index *index = bench->index;
  const struct dun_span box = cell->twig.box = bound(bench, items, cell->count, (int)dims);
  const size_t count = cell->count, leaves = cell->leaves;
  const double scale = index->scale;
  float *x = index->x + cell->first * dims;
  cell->x = x;
  cell->width = (float)(dun_span_width(&box, (int)dims) * scale);
  for (size_t leaf = 0; leaf < leaves; leaf++) {
    struct dun_leaf_box own;
    for (size_t d = 0; d < dims; d++) own.lo[d] = INFINITY, own.hi[d] = 0;
    for (size_t k = bench->starts[leaf]; k < bench->starts[leaf + 1]; k++) {
      index->rows[cell->first + k] = (uint32_t)(items[k].value >> 32);
      for (size_t d = 0; d < dims; d++) {
        const float value = (float)((point_of(bench, items[k], (int)dims)[d] - box.lo[d]) * scale);
        x[d * count + k] = value;
        own.lo[d] = DUN_MIN(own.lo[d], value);
        own.hi[d] = DUN_MAX(own.hi[d], value);
      }
    }
    for (size_t d = 0; d < dims; d++) {
      cell->boxes[d * leaves + leaf] = own.lo[d];
      cell->boxes[(dims + d) * leaves + leaf] = own.hi[d];
    }
  }
}

static dun_status make_cell(struct dun_workbench *bench, struct dun_keyed *items, size_t count,
                            uint32_t level) {
  bench->leaves = bench->starts[0] = 0;
  DUN_TRY(cut_leaves(bench, items, count));
  const size_t faces = 2 * (size_t)bench->index->cloud.dims * bench->leaves;
  const size_t start_bytes = (bench->leaves + 1) * sizeof *bench->starts;
  struct dun_index_cell cell = {.twig.level = level,
                                .first = bench->batch->first + (uint32_t)(items - bench->items),
                                .count = (uint32_t)count,
                                .leaves = bench->leaves};
  if (!DUN_RESERVE(bench->batch->cells, bench->batch->cells.count + 1))
    return dun_no_memory(bench->error, "the search index");
  cell.boxes =
      bench->index->store + atomic_fetch_add(&bench->index->stored, faces + bench->leaves / 2 + 1);
  cell.starts = memcpy(cell.boxes + faces, bench->starts, start_bytes);
  if (bench->index->cloud.dims == 3)
    fill_cell(bench, items, &cell, 3);
  else
    fill_cell(bench, items, &cell, DUN_AXES);
  bench->batch->cells.items[bench->batch->cells.count++] = cell;
  return DUN_OK;
}

static dun_status cut_cells(struct dun_workbench *bench, struct dun_keyed *items, size_t count,
                            uint32_t depth, uint32_t level) {
  size_t middle;
  if (count <= DUN_CELL) return make_cell(bench, items, count, level);
  DUN_TRY(find_middle(bench, items, count, &middle));
  DUN_TRY(cut_cells(bench, items, middle, depth + 1, level));
  return cut_cells(bench, items + middle, count - middle, depth + 1, depth);
}

DUN_INLINE void gather(struct dun_workbench *bench, int dims) {
  const struct dun_cloud cloud = bench->index->cloud;
  const uint32_t *rows = bench->index->rows + bench->batch->first;
  const size_t count = bench->batch->count;
  for (size_t k = 0; k < count; k++) {
    if (k + DUN_AHEAD < count) dun_expect(&cloud, &cloud.points.x, rows[k + DUN_AHEAD]);
    dun_load(&cloud, rows[k], dims, bench->x + k * (size_t)dims);
    bench->items[k] = (struct dun_keyed){0, (uint64_t)rows[k] << 32 | k};
  }
}

dun_status dun_carve(struct dun_index *index, struct dun_index_batch *batch,
                     struct dun_workbench *bench, struct dun_error *error) {
  bench->index = index;
  bench->batch = batch;
  bench->error = error;
  if (index->cloud.dims == 3)
    gather(bench, 3);
  else
    gather(bench, DUN_AXES);
  return cut_cells(bench, bench->items, batch->count, batch->depth, batch->level);
}
