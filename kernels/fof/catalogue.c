/* From joined sets to numbered and measured groups. Every sum is exact or in fixed point, so that
 * no result depends on the order of the particles. */
#include "kernels/fof/fof.h"
#include "runtime/base/fixed.h"

enum { SLABS = 64 };

struct group {
  int64_t size;
  uint64_t least_id;
  uint32_t root;
  uint64_t slabs[3]; /* which slabs of a periodic axis hold members */
  double cut[3];     /* positions are measured upwards from here */
  dun_fixed mass, moment[3];
  double centre[3], radius2;
};

struct census {
  const struct dun_sim *sim;
  dun_parent *parents;
  uint32_t *place; /* of each root's group in `groups`, or DUN_NONE; at first, its size */
  DUN_ARRAY(struct group) groups;
  double heaviest, furthest, mass_scale, moment_scale;
};

struct member {
  double x[3], mass;
  uint64_t id;
};

typedef void visitor(struct census *census, struct group *group, const struct member *member);

static void visit_members(struct census *census, visitor *visit) {
  const struct dun_sim *sim = census->sim;
  for (uint32_t t = 0; t < sim->particles.count; t++) {
    const struct dun_tile *tile = dun_sim_tile(sim, t);
    for (uint32_t lane = 0; lane < tile->count; lane++) {
      const uint32_t place = census->place[dun_find(census->parents, t * DUN_TILE + lane)];
      if (place == DUN_NONE) continue;
      struct member member = {.mass = (double)tile->lines[dun_sim_slot(sim, DUN_MASS)->live][lane],
                              .id = tile->id[lane]};
      for (int d = 0; d < 3; d++) member.x[d] = dun_fof_coordinate(&sim->tree, tile, d, lane);
      visit(census, &census->groups.items[place], &member);
    }
  }
}

static bool find_groups(struct census *census, int64_t min_size) {
  const struct dun_sim *sim = census->sim;
  for (uint32_t t = 0; t < sim->particles.count; t++)
    for (uint32_t lane = 0; lane < dun_sim_tile(sim, t)->count; lane++)
      census->place[dun_find(census->parents, t * DUN_TILE + lane)]++;
  for (uint32_t row = 0; row < sim->particles.count * DUN_TILE; row++) {
    const struct group group = {.size = census->place[row], .least_id = UINT64_MAX, .root = row};
    const bool kept = group.size && group.size >= min_size;
    census->place[row] = kept ? (uint32_t)census->groups.count : DUN_NONE;
    if (kept && !DUN_APPEND(census->groups, group)) return false;
  }
  return true;
}

static void survey(struct census *census, struct group *group, const struct member *member) {
  const struct dun_tree *tree = &census->sim->tree;
  group->least_id = DUN_MIN(group->least_id, member->id);
  census->heaviest = DUN_MAX(census->heaviest, member->mass);
  for (int d = 0; d < 3; d++) {
    const double size = tree->periodic ? tree->side[d] : fabs(member->x[d]);
    census->furthest = DUN_MAX(census->furthest, size);
    if (tree->periodic)
      group->slabs[d] |= UINT64_C(1) << DUN_MIN((int)(member->x[d] / size * SLABS), SLABS - 1);
  }
}

/* Where to cut a periodic axis so that the group is in one piece, however long it is: the middle of
 * its widest gap. A group with no gap has no true centre on this axis, and is cut at the edge. */
static double widest_gap(uint64_t slabs) {
  int best = 0, best_end = 0;
  for (int k = 0, run = 0; k < 2 * SLABS; k++) {
    run = slabs >> k % SLABS & 1 ? 0 : run + 1;
    if (run <= best) continue;
    best = run;
    best_end = k + 1;
  }
  return fmod(best_end - best / 2.0, SLABS) / SLABS;
}

static void weigh(struct census *census, struct group *group, const struct member *member) {
  const struct dun_tree *tree = &census->sim->tree;
  group->mass += dun_to_fixed(member->mass, census->mass_scale);
  for (int d = 0; d < 3; d++) {
    const double turn = tree->periodic && member->x[d] < group->cut[d] ? tree->side[d] : 0;
    group->moment[d] += dun_to_fixed(member->mass * (member->x[d] + turn), census->moment_scale);
  }
}

static void reach_out(struct census *census, struct group *group, const struct member *member) {
  double r2 = 0;
  for (int d = 0; d < 3; d++) {
    const double apart =
        dun_fof_apart(member->x[d], group->centre[d], dun_fof_period(&census->sim->tree, d));
    r2 += apart * apart;
  }
  group->radius2 = DUN_MAX(group->radius2, r2);
}

static void measure(struct census *census) {
  const struct dun_tree *tree = &census->sim->tree;
  visit_members(census, survey);
  census->mass_scale = dun_fixed_scale(census->heaviest);
  census->moment_scale = dun_fixed_scale(2 * census->heaviest * census->furthest);
  for (size_t g = 0; g < census->groups.count && tree->periodic; g++)
    for (int d = 0; d < 3; d++)
      census->groups.items[g].cut[d] = widest_gap(census->groups.items[g].slabs[d]) * tree->side[d];
  visit_members(census, weigh);
  for (size_t g = 0; g < census->groups.count; g++) {
    struct group *group = &census->groups.items[g];
    for (int d = 0; d < 3; d++) {
      const double x = dun_from_fixed(group->moment[d], census->moment_scale) /
                       dun_from_fixed(group->mass, census->mass_scale);
      group->centre[d] = tree->periodic ? dun_wrap(x, tree->side[d]) : x;
    }
  }
  visit_members(census, reach_out);
}

static int by_rank(const void *a, const void *b) {
  const struct group *x = a, *y = b;
  if (x->size != y->size) return x->size > y->size ? -1 : 1;
  return (x->least_id > y->least_id) - (x->least_id < y->least_id);
}

static dun_status tabulate(struct census *census, struct dun_table *table,
                           struct dun_error *error) {
  int64_t *ids, *sizes;
  double *masses, *centres;
  float *radii;
  table->rows = census->groups.count;
  DUN_TRY(dun_table_add(table, "GroupIDs", DUN_I64, 1, &ids, error));
  DUN_TRY(dun_table_add(table, "Sizes", DUN_I64, 1, &sizes, error));
  DUN_TRY(dun_table_add(table, "Masses", DUN_F64, 1, &masses, error));
  DUN_TRY(dun_table_add(table, "Centres", DUN_F64, 3, &centres, error));
  DUN_TRY(dun_table_add(table, "Radii", DUN_F32, 1, &radii, error));
  if (!census->groups.items) return DUN_OK;
  qsort(census->groups.items, table->rows, sizeof(struct group), by_rank);
  for (uint32_t g = 0; g < table->rows; g++) {
    const struct group *group = &census->groups.items[g];
    census->place[group->root] = g;
    ids[g] = g + 1;
    sizes[g] = group->size;
    masses[g] = dun_from_fixed(group->mass, census->mass_scale);
    memcpy(centres + 3 * (size_t)g, group->centre, sizeof group->centre);
    radii[g] = (float)sqrt(group->radius2);
  }
  return DUN_OK;
}

dun_status dun_fof_catalogue(const struct dun_sim *sim, dun_parent *parents, int64_t min_size,
                             struct dun_table *groups, int64_t *labels, struct dun_error *error) {
  struct census census = {.sim = sim, .parents = parents};
  census.place = dun_alloc_zeroed(sim->particles.count * DUN_TILE, sizeof *census.place);
  dun_status status = DUN_OK;
  if (census.place && find_groups(&census, min_size)) {
    measure(&census);
    status = tabulate(&census, groups, error);
  } else {
    status = dun_no_memory(error, "the groups");
  }
  for (uint32_t t = 0; t < sim->particles.count && labels && !status; t++)
    for (uint32_t lane = 0; lane < dun_sim_tile(sim, t)->count; lane++) {
      const uint32_t place = census.place[dun_find(parents, t * DUN_TILE + lane)];
      *labels++ = place == DUN_NONE ? -1 : (int64_t)place + 1;
    }
  free(census.place);
  free(census.groups.items);
  return status;
}
