#include "io/hdf5/grid.h"
#include "runtime/base/memory.h"

#include <math.h>

enum { PARTICLES_PER_CELL = 512, MOST_PER_SIDE = 32 };

static size_t cell_of(const struct dun_grid *grid, const double *x) {
  size_t cell = 0;
  for (int d = 0; d < 3; d++) {
    const double place = x[d] / grid->size[d];
    cell = cell * (size_t)grid->shape[d] +
           (size_t)(place > 0 ? DUN_MIN(place, grid->shape[d] - 1) : 0);
  }
  return cell;
}

static double centre(const struct dun_grid *grid, size_t cell, int axis) {
  for (int d = 2; d > axis; d--) cell /= (size_t)grid->shape[d];
  return ((double)(cell % (size_t)grid->shape[axis]) + 0.5) * grid->size[axis];
}

static void choose_shape(struct dun_grid *grid, const double box[3], size_t rows) {
  const double longest = DUN_MAX(DUN_MAX(box[0], box[1]), box[2]);
  const double along = DUN_MIN(cbrt((double)rows / PARTICLES_PER_CELL), MOST_PER_SIDE);
  grid->cells = 1;
  for (int d = 0; d < 3; d++) {
    grid->shape[d] = longest > 0 ? (int)DUN_MAX(round(along * box[d] / longest), 1) : 1;
    grid->size[d] = box[d] / grid->shape[d];
    grid->cells *= (size_t)grid->shape[d];
  }
}

dun_status dun_grid_make(struct dun_grid *grid, const double box[3], const double *x, size_t rows,
                         struct dun_error *error) {
  choose_shape(grid, box, rows);
  grid->counts = dun_alloc_zeroed(grid->cells, sizeof *grid->counts);
  grid->offsets = dun_alloc_zeroed(grid->cells, sizeof *grid->offsets);
  grid->lo = dun_alloc(grid->cells, sizeof(double[3]));
  grid->hi = dun_alloc(grid->cells, sizeof(double[3]));
  grid->places = dun_alloc(rows, sizeof *grid->places);
  if (!grid->counts || !grid->offsets || !grid->lo || !grid->hi || !grid->places)
    return dun_no_memory(error, "a snapshot's index");
  for (size_t k = 0; k < 3 * grid->cells; k++)
    grid->lo[k] = grid->hi[k] = centre(grid, k / 3, (int)(k % 3));
  for (size_t row = 0; row < rows; row++) {
    const size_t cell = cell_of(grid, x + 3 * row);
    const bool first = !(grid->places[row] = (size_t)grid->counts[cell]++);
    for (size_t d = 0; d < 3; d++) {
      const double value = x[3 * row + d];
      if (first || value < grid->lo[3 * cell + d]) grid->lo[3 * cell + d] = value;
      if (first || value > grid->hi[3 * cell + d]) grid->hi[3 * cell + d] = value;
    }
  }
  for (size_t c = 1; c < grid->cells; c++)
    grid->offsets[c] = grid->offsets[c - 1] + grid->counts[c - 1];
  for (size_t row = 0; row < rows; row++)
    grid->places[row] += (size_t)grid->offsets[cell_of(grid, x + 3 * row)];
  return DUN_OK;
}

static void write_for_gas(struct dun_h5 *h5, const char *path, hid_t type, const void *data,
                          size_t rows, size_t width) {
  const hid_t group = dun_h5_group(h5, path);
  dun_h5_release(h5, dun_h5_write(h5, group, "PartType0", type, data, rows, width, 0));
  dun_h5_release(h5, group);
}

void dun_grid_write(struct dun_h5 *h5, const struct dun_grid *grid) {
  double *centres = dun_alloc(grid->cells, sizeof(double[3]));
  int *files = dun_alloc_zeroed(grid->cells, sizeof *files);
  if (!centres || !files) dun_h5_fail(h5, DUN_NO_MEMORY, "out of memory for its index");
  for (size_t k = 0; centres && k < 3 * grid->cells; k++)
    centres[k] = centre(grid, k / 3, (int)(k % 3));

  const hid_t top = dun_h5_group(h5, "Cells"), meta = dun_h5_group(h5, "Cells/Meta-data");
  dun_h5_put(h5, meta, "size", H5T_NATIVE_DOUBLE, grid->size, 3);
  dun_h5_put(h5, meta, "dimension", H5T_NATIVE_INT, grid->shape, 3);
  dun_h5_put_int(h5, meta, "nr_cells", (int)grid->cells);
  dun_h5_release(h5,
                 dun_h5_write(h5, top, "Centres", H5T_NATIVE_DOUBLE, centres, grid->cells, 3, 0));
  dun_h5_release(h5, meta);
  dun_h5_release(h5, top);
  write_for_gas(h5, "Cells/Counts", H5T_NATIVE_INT64, grid->counts, grid->cells, 1);
  write_for_gas(h5, "Cells/OffsetsInFile", H5T_NATIVE_INT64, grid->offsets, grid->cells, 1);
  write_for_gas(h5, "Cells/Files", H5T_NATIVE_INT, files, grid->cells, 1);
  write_for_gas(h5, "Cells/MinPositions", H5T_NATIVE_DOUBLE, grid->lo, grid->cells, 3);
  write_for_gas(h5, "Cells/MaxPositions", H5T_NATIVE_DOUBLE, grid->hi, grid->cells, 3);
  free(centres);
  free(files);
}

void dun_grid_free(struct dun_grid *grid) {
  free(grid->counts);
  free(grid->offsets);
  free(grid->lo);
  free(grid->hi);
  free(grid->places);
}
