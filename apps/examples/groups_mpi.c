/* DBSCAN on every rank's own points. Each has 500 on one line, so that the clusters span the ranks.
 */
#include <dunlin/dbscan.h>
#include <dunlin/mpi.h>

#include <stdio.h>

int main(void) {
  static double x[500][3];
  static int64_t labels[500];
  struct dun_ranks *ranks = NULL;
  struct dun_pool *pool = NULL;
  struct dun_error error;
  MPI_Init(NULL, NULL);
  dun_status status = dun_ranks_create(MPI_COMM_WORLD, NULL, &ranks, &error);
  if (!status) status = dun_pool_create(&(struct dun_pool_options){.ranks = ranks}, &pool, &error);
  for (int k = 0; k < 500; k++)
    x[k][0] = k + (k < 300 ? 0 : 50) + (double)dun_rank(ranks) / dun_rank_count(ranks);

  const struct dun_points points = {.count = 500, .x = {x, DUN_F64, 0}};
  const struct dun_dbscan_options options = {.eps = 2.5, .min_points = 4};
  if (!status) status = dun_dbscan(pool, &points, &options, labels, NULL, NULL, &error);
  if (status) puts(error.message);
  printf("rank %d: clusters %d to %d\n", dun_rank(ranks), (int)labels[0], (int)labels[499]);
  dun_pool_free(pool);
  dun_ranks_free(ranks);
  MPI_Finalize();
  return status != DUN_OK;
}
