/* The scheduler on its own: a tiled Cholesky factorisation, A = L L^T.
 *
 * The updates of one tile commute. So they lock it, and run in whatever order they become ready,
 * where dependencies alone would have to fix one. */
#include <dunlin/scheduler.h>

#include <math.h>
#include <stdbool.h>
#include <stdio.h>

enum { TILES = 12, SIDE = 48, N = TILES * SIDE };

typedef double tile[SIDE][SIDE];
static tile a[TILES][TILES]; /* the lower triangle of A, and then of L */

/* A task's index is (i, j, k), as digits. It changes tile (i, j), using column k. */
static size_t pack(size_t i, size_t j, size_t k) {
  return (i * TILES + j) * TILES + k;
}

static double dot(const double *p, const double *q, size_t count) {
  double sum = 0;
  for (size_t k = 0; k < count; k++) sum += p[k] * q[k];
  return sum;
}

/* Factorises a tile on the diagonal, or solves for one below it. */
static dun_status finish(const struct dun_job *job) {
  const size_t i = job->index / TILES / TILES, j = job->index % TILES;
  double(*t)[SIDE] = a[i][j], (*pivot)[SIDE] = a[j][j];
  for (size_t r = 0; r < SIDE; r++)
    for (size_t c = 0; c < (i == j ? r + 1 : SIDE); c++) {
      const double rest = t[r][c] - dot(t[r], pivot[c], c);
      const bool diagonal = i == j && r == c;
      if (diagonal && !(rest > 0))
        return dun_fail(job->error, DUN_NUMERIC, "the matrix is not positive definite");
      t[r][c] = diagonal ? sqrt(rest) : rest / pivot[c][c];
    }
  return DUN_OK;
}

static dun_status update(const struct dun_job *job) {
  const size_t i = job->index / TILES / TILES, j = job->index / TILES % TILES;
  const size_t k = job->index % TILES;
  for (size_t r = 0; r < SIDE; r++)
    for (size_t c = 0; c < SIDE; c++) a[i][j][r][c] -= dot(a[i][k][r], a[j][k][c], SIDE);
  return DUN_OK;
}

static void build(struct dun_graph *graph) {
  dun_task finished[TILES][TILES];
  for (size_t j = 0; j < TILES; j++)
    for (size_t i = j; i < TILES; i++) {
      const dun_resource target = dun_graph_resource(graph, DUN_NONE);
      finished[i][j] =
          dun_graph_task(graph, &(struct dun_task_spec){"finish", finish, NULL, pack(i, j, j), 1});
      if (i > j) dun_graph_depend(graph, finished[j][j], finished[i][j]);
      for (size_t k = 0; k < j; k++) {
        const dun_task task = dun_graph_task(
            graph, &(struct dun_task_spec){"update", update, NULL, pack(i, j, k), 2});
        dun_graph_lock(graph, task, target);
        dun_graph_depend(graph, finished[i][k], task);
        dun_graph_depend(graph, finished[j][k], task);
        dun_graph_depend(graph, task, finished[i][j]);
      }
    }
}

static double *entry(size_t r, size_t c) {
  return &a[r / SIDE][c / SIDE][r % SIDE][c % SIDE];
}

/* A_rc = q^|r - c| has the factor L_rc = q^(r - c) sqrt(1 - q^2), without the root in column 0. */
int main(void) {
  const double q = 0.99;
  for (size_t r = 0; r < N; r++)
    for (size_t c = 0; c <= r; c++) *entry(r, c) = pow(q, (double)(r - c));

  struct dun_pool *pool = NULL;
  struct dun_graph *graph = NULL;
  struct dun_error error;
  bool failed = dun_pool_create(NULL, &pool, &error) || dun_graph_create(&graph, &error);
  if (!failed) build(graph);
  failed = failed || dun_graph_run(graph, pool, &error);
  dun_graph_free(graph);
  dun_pool_free(pool);
  if (failed) return puts(error.message), 1;

  double errors = 0;
  for (size_t r = 0; r < N; r++)
    for (size_t c = 0; c <= r; c++)
      errors += fabs(*entry(r, c) - pow(q, (double)(r - c)) * (c ? sqrt(1 - q * q) : 1));
  printf("%d x %d; the sum of the errors is %.1e\n", N, N, errors);
}
