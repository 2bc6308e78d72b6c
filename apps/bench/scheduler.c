/* The cost of an empty task: a periodic 24^3 grid of cells, with 14 self and pair tasks a cell
 * that lock their cells, a join for each cell, and then 14 more. Usage: scheduler [THREADS] */
#include <dunlin/scheduler.h>

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { SIDE = 24, CELLS = SIDE * SIDE * SIDE, TASKS = 29 * CELLS, RUNS = 21 };

static dun_status nothing(const struct dun_job *job) {
  (void)job;
  return DUN_OK;
}

static double seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* Offsets 13 to 26 of the 27 are the cell itself and half of its neighbours. */
static uint32_t neighbour(uint32_t cell, uint32_t offset) {
  const uint32_t x = (cell / SIDE / SIDE + offset / 9 + SIDE - 1) % SIDE;
  const uint32_t y = (cell / SIDE + offset / 3 % 3 + SIDE - 1) % SIDE;
  return (x * SIDE + y) * SIDE + (cell + offset % 3 + SIDE - 1) % SIDE;
}

/* A cell's resource and its join both have the cell's number. */
static void build(struct dun_graph *graph) {
  const struct dun_task_spec empty = {.name = "empty", .run = nothing, .cost = 1};
  for (uint32_t cell = 0; cell < CELLS; cell++) {
    dun_graph_resource(graph, DUN_NONE);
    dun_graph_task(graph, &empty);
  }
  for (uint32_t k = 0; k < 14 * CELLS; k++) {
    const uint32_t cells[2] = {k / 14, neighbour(k / 14, 13 + k % 14)};
    const dun_task before = dun_graph_task(graph, &empty), after = dun_graph_task(graph, &empty);
    for (int side = 0; side < (cells[0] == cells[1] ? 1 : 2); side++) {
      dun_graph_lock(graph, before, cells[side]);
      dun_graph_lock(graph, after, cells[side]);
      dun_graph_depend(graph, before, cells[side]);
      dun_graph_depend(graph, cells[side], after);
    }
  }
}

static int ascending(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static dun_status measure(struct dun_pool *pool, struct dun_graph *graph, struct dun_error *error) {
  double times[RUNS], start = seconds();
  build(graph);
  DUN_TRY(dun_graph_prepare(graph, error));
  const double building = seconds() - start;
  for (int run = 0; run < RUNS; run++) {
    start = seconds();
    DUN_TRY(dun_graph_run(graph, pool, error));
    times[run] = seconds() - start;
  }
  qsort(times, RUNS, sizeof *times, ascending);
  printf("scheduler: %d empty tasks on %d threads: %.0f ns a task to run, %.0f ns to build\n",
         TASKS, dun_pool_threads(pool), 1e9 * times[RUNS / 2] / TASKS, 1e9 * building / TASKS);
  return DUN_OK;
}

int main(int argc, char **argv) {
  const struct dun_pool_options options = {.threads =
                                               argc > 1 ? (int)strtol(argv[1], NULL, 10) : 0};
  struct dun_pool *pool;
  struct dun_graph *graph = NULL;
  struct dun_error error;
  dun_status status = dun_pool_create(&options, &pool, &error);
  if (!status) status = dun_graph_create(&graph, &error);
  if (!status) status = measure(pool, graph, &error);
  if (status) fprintf(stderr, "%s\n", error.message);
  dun_graph_free(graph);
  dun_pool_free(pool);
  return status ? EXIT_FAILURE : EXIT_SUCCESS;
}
