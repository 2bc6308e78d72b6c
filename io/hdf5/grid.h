/* The /Cells index of a snapshot: a regular grid by which the particles are stored, so that a
 * reader can load one region. It has nothing to do with the tree. */
#ifndef DUN_GRID_H
#define DUN_GRID_H

#include "io/hdf5/h5.h"

#include <stdint.h>

struct dun_grid {
  int shape[3];
  double size[3]; /* of a cell */
  size_t cells;
  int64_t *counts, *offsets;
  double *lo, *hi; /* of each cell's particles */
  size_t *places;  /* of each particle in the file */
};

/* `x` has three coordinates for each of `rows` particles. Those outside an open box go to the
 * nearest cell. The grid is to be freed even after a failure. */
dun_status dun_grid_make(struct dun_grid *grid, const double box[3], const double *x, size_t rows,
                         struct dun_error *error);
void dun_grid_write(struct dun_h5 *h5, const struct dun_grid *grid);
void dun_grid_free(struct dun_grid *grid);

#endif
