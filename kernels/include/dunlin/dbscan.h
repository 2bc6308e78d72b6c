/* DBSCAN (Ester et al. 1996), in memory that follows the number of points. */
#ifndef DUNLIN_DBSCAN_H
#define DUNLIN_DBSCAN_H

#include <dunlin/fof.h>

/* A *core* point has at least `min_points` within `eps`, itself and those at exactly `eps`
 * included. Core points within `eps` are in one cluster. Any other point joins the cluster of its
 * nearest core point within `eps`, and of two that are equally near, of the one with the smaller
 * ID. */
struct dun_dbscan_options {
  double eps;
  int64_t min_points;
  int64_t min_size; /* smaller clusters are left out */
};

/* As dun_fof(). `core` may be NULL, or else receives whether each point is one. */
DUN_API dun_status dun_dbscan(struct dun_pool *pool, const struct dun_points *points,
                              const struct dun_dbscan_options *options, int64_t *labels, bool *core,
                              struct dun_table *catalogue, struct dun_error *error);

#endif
