#include "kernels/fof/fof.h"

dun_status dun_sim_fof(struct dun_sim *sim, const struct dun_fof_options *options,
                       struct dun_table *groups, int64_t *labels, struct dun_error *error) {
  DUN_TRY(dun_require_running(sim, error));
  if (!(options->linking_length > 0) || !isfinite(options->linking_length))
    return dun_fail(error, DUN_INVALID, "the linking length is %g; it must be above 0",
                    options->linking_length);
  if (groups->count) return dun_fail(error, DUN_INVALID, "the table for the groups is not empty");
  DUN_TRY(dun_drift_all(sim, error));
  dun_parent *parents = dun_alloc(sim->particles.count * DUN_TILE, sizeof *parents);
  if (!parents) return dun_no_memory(error, "friends-of-friends");
  dun_status status = dun_fof_link(sim, options->linking_length, parents, error);
  if (!status) status = dun_fof_catalogue(sim, parents, options->min_size, groups, labels, error);
  if (status) dun_table_clear(groups);
  free(parents);
  return status;
}
