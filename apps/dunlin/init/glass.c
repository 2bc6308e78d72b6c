/* A glass: particles as even as a lattice, without its preferred directions. One small cube is
 * relaxed from random points under its own pressure, and then tiled. */
#include "init.h"

#include <stdlib.h>

enum { SMALLEST_TILE = 8, LARGEST_TILE = 24, ROUNDS = 100 };

static size_t tile_side(size_t side) {
  for (size_t tile = LARGEST_TILE; tile >= SMALLEST_TILE; tile--)
    if (side % tile == 0) return tile;
  return side;
}

/* Gradient descent with momentum; `gas->v` is kept at 0, so that there is no viscosity. */
static dun_status relax(struct job *job, struct gas *gas, size_t side, float (*push)[3],
                        float (*move)[3]) {
  uint64_t seed = side;
  const float spacing = 1 / (float)side;
  for (size_t row = 0; row < gas->table.rows; row++) {
    const size_t place[3] = {row / side / side, row / side % side, row % side};
    for (int d = 0; d < 3; d++) gas->x[row][d] = ((double)place[d] + uniform(&seed)) / (double)side;
    gas->mass[row] = spacing * spacing * spacing;
    gas->u[row] = 1;
  }
  for (int round = 0; round < ROUNDS; round++) {
    DUN_TRY(gas_evaluate(job, gas, "a", *push));
    for (size_t row = 0; row < gas->table.rows; row++)
      for (int d = 0; d < 3; d++) {
        move[row][d] = 0.9f * move[row][d] + 0.5f * spacing * spacing * push[row][d];
        const double x = gas->x[row][d] + (double)move[row][d];
        gas->x[row][d] = fmod(x - floor(x), 1);
      }
    show_progress(job, (round + 1.0) / ROUNDS, "relaxing a glass");
  }
  return DUN_OK;
}

dun_status make_glass(struct job *job, size_t side, double (*x)[3]) {
  const size_t tile = tile_side(side), count = tile * tile * tile, times = side / tile;
  struct gas gas;
  struct dun_table scratch = {.rows = count};
  float(*push)[3], (*move)[3];
  dun_status status = gas_create(&gas, count, &job->error);
  if (!status) status = dun_table_add(&scratch, "push", DUN_F32, 3, &push, &job->error);
  if (!status) status = dun_table_add(&scratch, "move", DUN_F32, 3, &move, &job->error);
  if (!status) status = relax(job, &gas, tile, push, move);
  for (size_t row = 0; row < side * side * side && !status; row++) {
    const size_t copy = row / count;
    const size_t place[3] = {copy / times / times, copy / times % times, copy % times};
    for (int d = 0; d < 3; d++)
      x[row][d] = ((double)place[d] + gas.x[row % count][d]) / (double)times;
  }
  dun_table_clear(&scratch);
  dun_table_clear(&gas.table);
  return status;
}
