#include "kernels/fof/fof.h"

static dun_status find_groups(struct dun_sim *sim, const struct dun_fof_options *options,
                              struct dun_table *groups, int64_t *labels, struct dun_error *error) {
  /* No nearest image is further than half the diagonal. */
  const double *side = sim->tree.side;
  const double furthest = sim->tree.periodic ? hypot(hypot(side[0], side[1]), side[2]) / 2 : 1e37;
  const double range = DUN_MIN(options->linking_length, furthest);
  DUN_TRY(dun_link(sim, (float)range, error));
  dun_parent *parents = dun_alloc(sim->tree.groups.count * DUN_TILE, sizeof *parents);
  if (!parents) return dun_no_memory(error, "friends-of-friends");
  dun_status status = dun_fof_link(sim, options->linking_length, range, parents, error);
  if (!status) status = dun_fof_catalogue(sim, parents, options->min_size, groups, labels, error);
  free(parents);
  return status ? status : dun_link(sim, 0, error);
}

dun_status dun_sim_fof(struct dun_sim *sim, const struct dun_fof_options *options,
                       struct dun_table *groups, struct dun_table *members,
                       struct dun_error *error) {
  DUN_TRY(dun_require_running(sim, error));
  if (!(options->linking_length > 0) || !isfinite(options->linking_length))
    return dun_fail(error, DUN_INVALID, "the linking length is %g; it must be above 0",
                    options->linking_length);
  if (groups->count) return dun_fail(error, DUN_INVALID, "the table for the groups is not empty");
  int64_t *labels = NULL;
  dun_status status =
      members ? dun_add_own_array(sim, members, "FOFGroupIDs", DUN_I64, 1, &labels, error) : DUN_OK;
  if (!status) status = find_groups(sim, options, groups, labels, error);
  status = dun_agree(sim->ranks, status, error);
  if (status) dun_table_clear(groups);
  if (status && dun_is_shared(sim)) sim->state = DUN_BROKEN;
  return status;
}
