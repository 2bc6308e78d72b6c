/* From joined sets to numbered and measured groups. Every sum is exact or in fixed point, so that
 * no result depends on the order of the particles. */
#include "kernels/fof/fof.h"
#include "runtime/base/fixed.h"

enum { SLABS = 64 };
enum pass { SURVEY, WEIGH, REACH_OUT };

struct group {
  int64_t size;
  uint64_t least_id;
  uint64_t slabs[3]; /* which slabs of a periodic axis hold members */
  double cut[3];     /* positions are measured upwards from here */
  dun_fixed mass, moment[3];
  double centre[3], radius2;
};

/* `groups` has this rank's own groups and its pieces of others'. After each pass over the members,
 * the pieces go to their owners along `route`, and come back as the whole. */
struct census {
  struct dun_sim *sim;
  dun_parent *parents;
  uint32_t *place; /* of each root's group in `groups`, or DUN_NONE; at first, its size */
  DUN_ARRAY(struct group) groups;
  dun_pieces pieces;
  DUN_ARRAY(uint32_t) lent, owners; /* the groups that others own, and those ranks */
  struct dun_route route;
  uint32_t *homes; /* in `groups`, of the pieces that arrive */
  struct group *arrived;
  struct dun_fof_row *rows;
  int64_t *numbers, *answers;
  double bounds[2]; /* the largest mass and coordinate */
  double mass_scale, moment_scale;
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

/* The bounds are over all particles, so that they do not depend on how groups lie across ranks. */
static void count_members(struct census *census) {
  const struct dun_sim *sim = census->sim;
  for (uint32_t t = 0; t < sim->particles.count; t++) {
    const struct dun_tile *tile = dun_sim_tile(sim, t);
    const float *mass = tile->lines[dun_sim_slot(sim, DUN_MASS)->live];
    for (uint32_t lane = 0; lane < tile->count; lane++) {
      census->place[dun_find(census->parents, t * DUN_TILE + lane)]++;
      census->bounds[0] = DUN_MAX(census->bounds[0], (double)mass[lane]);
      for (int d = 0; d < 3; d++) {
        const double size = sim->tree.periodic ? sim->tree.side[d] : fabs(tile->x[d][lane]);
        census->bounds[1] = DUN_MAX(census->bounds[1], size);
      }
    }
  }
}

static bool list_groups(struct census *census, int64_t min_size) {
  const struct dun_piece *piece = census->pieces.items;
  size_t left = census->pieces.count;
  for (uint32_t row = 0; row < census->sim->particles.count * DUN_TILE; row++) {
    const struct group group = {.size = census->place[row], .least_id = UINT64_MAX};
    const bool spans = left && piece->root == row;
    const bool kept = spans || (group.size && group.size >= min_size);
    census->place[row] = kept ? (uint32_t)census->groups.count : DUN_NONE;
    if (kept && !DUN_APPEND(census->groups, group)) return false;
    if (!spans) continue;
    const bool lent =
        piece->owner.rank != (uint32_t)dun_rank(census->sim->ranks) || piece->owner.root != row;
    if (lent && (!DUN_APPEND(census->lent, census->place[row]) ||
                 !DUN_APPEND(census->owners, piece->owner.rank)))
      return false;
    piece++, left--;
  }
  return true;
}

static dun_status find_groups(struct census *census, int64_t min_size, struct dun_error *error) {
  struct dun_sim *sim = census->sim;
  count_members(census);
  DUN_TRY(dun_combine(sim->ranks, DUN_MOST, DUN_F64, census->bounds, 2, error));
  DUN_TRY(dun_fof_span(sim, census->parents, census->place, &census->pieces, error));
  if (!list_groups(census, min_size)) return dun_no_memory(error, "the groups");
  DUN_TRY(dun_route_plan(&census->route, sim->ranks, census->owners.items, census->lent.items,
                         census->lent.count, error));
  const size_t received = census->route.received;
  uint32_t *roots = dun_alloc(census->groups.count, sizeof *roots);
  if (!roots) return dun_no_memory(error, "the groups");
  for (size_t k = 0; k < census->pieces.count; k++)
    roots[census->place[census->pieces.items[k].root]] = census->pieces.items[k].owner.root;
  census->homes = dun_alloc(received, sizeof *census->homes);
  const dun_status status =
      dun_route_send(&census->route, roots, sizeof *roots, census->homes, error);
  free(roots);
  for (size_t k = 0; k < received && !status; k++)
    census->homes[k] = census->place[census->homes[k]];
  census->arrived = dun_alloc(received, sizeof *census->arrived);
  return status;
}

/* Adds to `whole` what one pass has found of `piece`. */
static void merge(struct group *whole, const struct group *piece, enum pass pass) {
  if (pass == SURVEY) whole->size += piece->size;
  if (pass == WEIGH) whole->mass += piece->mass;
  for (int d = 0; d < 3; d++) {
    whole->slabs[d] |= piece->slabs[d];
    if (pass == WEIGH) whole->moment[d] += piece->moment[d];
  }
  whole->least_id = DUN_MIN(whole->least_id, piece->least_id);
  whole->radius2 = DUN_MAX(whole->radius2, piece->radius2);
}

static dun_status pool_pieces(struct census *census, enum pass pass, struct dun_error *error) {
  struct group *groups = census->groups.items;
  DUN_TRY(dun_route_send(&census->route, groups, sizeof *groups, census->arrived, error));
  for (size_t k = 0; k < census->route.received; k++)
    merge(&groups[census->homes[k]], &census->arrived[k], pass);
  for (size_t k = 0; k < census->route.received; k++) census->arrived[k] = groups[census->homes[k]];
  return dun_route_answer(&census->route, census->arrived, sizeof *groups, groups, error);
}

static void survey(struct census *census, struct group *group, const struct member *member) {
  const struct dun_tree *tree = &census->sim->tree;
  group->least_id = DUN_MIN(group->least_id, member->id);
  for (int d = 0; d < 3 && tree->periodic; d++)
    group->slabs[d] |= UINT64_C(1)
                       << DUN_MIN((int)(member->x[d] / tree->side[d] * SLABS), SLABS - 1);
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

static dun_status measure(struct census *census, struct dun_error *error) {
  const struct dun_tree *tree = &census->sim->tree;
  visit_members(census, survey);
  DUN_TRY(pool_pieces(census, SURVEY, error));
  census->mass_scale = dun_fixed_scale(census->bounds[0]);
  census->moment_scale = dun_fixed_scale(2 * census->bounds[0] * census->bounds[1]);
  for (size_t g = 0; g < census->groups.count && tree->periodic; g++)
    for (int d = 0; d < 3; d++)
      census->groups.items[g].cut[d] = widest_gap(census->groups.items[g].slabs[d]) * tree->side[d];
  visit_members(census, weigh);
  DUN_TRY(pool_pieces(census, WEIGH, error));
  for (size_t g = 0; g < census->groups.count; g++) {
    struct group *group = &census->groups.items[g];
    for (int d = 0; d < 3; d++) {
      const double x = dun_from_fixed(group->moment[d], census->moment_scale) /
                       dun_from_fixed(group->mass, census->mass_scale);
      group->centre[d] = tree->periodic ? dun_wrap(x, tree->side[d]) : x;
    }
  }
  visit_members(census, reach_out);
  return pool_pieces(census, REACH_OUT, error);
}

static dun_status number(struct census *census, int64_t min_size, struct dun_table *table,
                         struct dun_error *error) {
  census->rows = dun_alloc(census->groups.count, sizeof *census->rows);
  census->numbers = dun_alloc(census->groups.count, sizeof *census->numbers);
  census->answers = dun_alloc(census->route.received, sizeof *census->answers);
  if (!census->rows || !census->numbers || !census->answers)
    return dun_no_memory(error, "the groups");
  size_t count = 0;
  for (uint32_t g = 0, next = 0; g < census->groups.count; g++) {
    const struct group *group = &census->groups.items[g];
    const bool lent = next < census->lent.count && census->lent.items[next] == g;
    census->numbers[g] = -1;
    next += lent;
    if (lent || group->size < min_size) continue;
    census->rows[count++] =
        (struct dun_fof_row){group->size,
                             group->least_id,
                             dun_from_fixed(group->mass, census->mass_scale),
                             {group->centre[0], group->centre[1], group->centre[2]},
                             (float)sqrt(group->radius2),
                             g};
  }
  DUN_TRY(dun_fof_number(census->sim->ranks, census->rows, count, table, census->numbers, error));
  for (size_t k = 0; k < census->route.received; k++)
    census->answers[k] = census->numbers[census->homes[k]];
  return dun_route_answer(&census->route, census->answers, sizeof(int64_t), census->numbers, error);
}

dun_status dun_fof_catalogue(struct dun_sim *sim, dun_parent *parents, int64_t min_size,
                             struct dun_table *groups, int64_t *labels, struct dun_error *error) {
  struct census census = {.sim = sim, .parents = parents};
  census.place = dun_alloc_zeroed(sim->particles.count * DUN_TILE, sizeof *census.place);
  if (!census.place) return dun_no_memory(error, "the groups");
  dun_status status = find_groups(&census, min_size, error);
  if (!status) status = measure(&census, error);
  if (!status) status = number(&census, min_size, groups, error);
  for (uint32_t t = 0; t < sim->particles.count && labels && !status; t++)
    for (uint32_t lane = 0; lane < dun_sim_tile(sim, t)->count; lane++) {
      const uint32_t place = census.place[dun_find(parents, t * DUN_TILE + lane)];
      *labels++ = place == DUN_NONE ? -1 : census.numbers[place];
    }
  dun_route_free(&census.route);
  void *const all[] = {census.place,      census.groups.items, census.pieces.items,
                       census.lent.items, census.owners.items, census.homes,
                       census.arrived,    census.rows,         census.numbers,
                       census.answers};
  for (size_t k = 0; k < DUN_COUNT(all); k++) free(all[k]);
  return status;
}
