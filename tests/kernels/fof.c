/* Friends-of-friends against a flood fill over all pairs, and its edge cases. */
#include "tests/suites.h"
#include "tests/support.h"

#include <dunlin/fof.h>
#include <dunlin/sph.h>

struct result {
  struct dun_table groups;
  int64_t *labels, *sizes; /* labels by ID */
  double *masses, (*centres)[3];
  float *radii;
};

static struct result find_groups(struct trial *trial, double length, int64_t min_size) {
  struct dun_table order = {.rows = dun_sim_count(trial->sim)};
  struct result r = {.labels = allocate(order.rows, sizeof *r.labels)};
  OK(dun_sim_fof(trial->sim, &(struct dun_fof_options){length, min_size, NULL}, &r.groups, &order,
                 &error));
  OK(dun_sim_get(trial->sim, "ParticleIDs", &order, &error));
  const int64_t *labels = dun_table_data(&order, "FOFGroupIDs");
  const uint64_t *ids = dun_table_data(&order, "ParticleIDs");
  for (size_t k = 0; k < order.rows; k++) r.labels[ids[k] - 1] = labels[k];
  r.sizes = dun_table_data(&r.groups, "Sizes");
  r.masses = dun_table_data(&r.groups, "Masses");
  r.centres = dun_table_data(&r.groups, "Centres");
  r.radii = dun_table_data(&r.groups, "Radii");
  dun_table_clear(&order);
  return r;
}

static void forget(struct result *result) {
  free(result->labels);
  dun_table_clear(&result->groups);
}

/* From b to a, at the nearest image; returns the squared distance. */
static double offset(const struct dun_sim_options *space, const double *a, const double *b,
                     double dx[3]) {
  for (int d = 0; d < 3; d++)
    dx[d] = space->periodic ? remainder(a[d] - b[d], space->box[d]) : a[d] - b[d];
  return dx[0] * dx[0] + dx[1] * dx[1] + dx[2] * dx[2];
}

struct flood {
  const struct dun_sim_options *space;
  size_t count, size, *members;
  double (*x)[3], (*unwrapped)[3];
  bool *seen;
};

/* Each member is placed beside the one that found it, which unwraps the group. */
static void flood_from(struct flood *f, size_t start, double length) {
  f->members[0] = start;
  f->seen[start] = true;
  memcpy(f->unwrapped[start], f->x[start], sizeof *f->x);
  f->size = 1;
  for (size_t k = 0; k < f->size; k++)
    for (size_t j = 0; j < f->count; j++) {
      double dx[3];
      if (f->seen[j] || offset(f->space, f->x[j], f->x[f->members[k]], dx) >= length * length)
        continue;
      for (int d = 0; d < 3; d++) f->unwrapped[j][d] = f->unwrapped[f->members[k]][d] + dx[d];
      f->seen[j] = true;
      f->members[f->size++] = j;
    }
}

static void check_measures(const struct flood *f, const float *masses, const struct result *r,
                           size_t g) {
  double mass = 0, centre[3] = {0}, radius2 = 0, dx[3];
  for (size_t k = 0; k < f->size; k++) mass += masses[f->members[k]];
  for (size_t k = 0; k < 3 * f->size; k++)
    centre[k % 3] += masses[f->members[k / 3]] * f->unwrapped[f->members[k / 3]][k % 3] / mass;
  for (size_t k = 0; k < f->size; k++)
    radius2 = fmax(radius2, offset(f->space, f->x[f->members[k]], centre, dx));
  ck_assert_int_eq(r->sizes[g], (int64_t)f->size);
  ck_assert_double_eq_tol(r->masses[g], mass, 1e-12);
  ck_assert_double_lt(offset(f->space, r->centres[g], centre, dx), 1e-24);
  ck_assert_double_eq_tol(r->radii[g], sqrt(radius2), 1e-7);
}

static void check_groups(struct trial *trial, double length, size_t min_size) {
  const size_t count = dun_sim_count(trial->sim);
  struct result r = find_groups(trial, length, (int64_t)min_size);
  struct flood f = {dun_sim_options(trial->sim),
                    count,
                    0,
                    allocate(count, sizeof(size_t)),
                    fetch(trial, "Coordinates"),
                    allocate(count, sizeof(double[3])),
                    allocate(count, 1)};
  const float *masses = fetch(trial, "mass");
  size_t wrong = 0, groups = 0, *first = allocate(r.groups.rows, sizeof *first);
  for (size_t start = 0; start < count; start++) {
    if (f.seen[start]) continue;
    flood_from(&f, start, length);
    const int64_t label = f.size < min_size ? -1 : r.labels[start];
    for (size_t k = 0; k < f.size; k++) wrong += r.labels[f.members[k]] != label;
    if (f.size < min_size) continue;
    ck_assert(label >= 1 && (size_t)label <= r.groups.rows);
    check_measures(&f, masses, &r, (size_t)label - 1);
    first[label - 1] = start;
    groups++;
  }
  for (size_t g = 1; g < r.groups.rows; g++)
    wrong +=
        r.sizes[g] > r.sizes[g - 1] || (r.sizes[g] == r.sizes[g - 1] && first[g] < first[g - 1]);
  ck_assert_uint_eq(wrong, 0);
  ck_assert(groups == r.groups.rows && groups >= 3);
  free(first);
  free(f.members);
  free(f.unwrapped);
  free(f.seen);
  forget(&r);
}

START_TEST(groups_between_steps_match_brute_force) {
  const struct dun_sim_options options = {.box = {1, 0.7, 1.3},
                                          .periodic = _i % 2,
                                          .cell_size = 64,
                                          .isa = usable_isa(_i / 2),
                                          .check = true};
  seed((uint64_t)_i);
  struct cloud cloud = make_clustered(2000, options.box);
  struct trial trial = start_trial(&cloud, options, &dun_sph_minimal, 4);
  for (int step = 0; step < 30; step++) OK(dun_sim_step(trial.sim, NULL, &error));
  OK(dun_sim_view(trial.sim, (dun_sim_time(trial.sim) + dun_sim_next_time(trial.sim)) / 2, &error));
  check_groups(&trial, 0.003, 1);
  check_groups(&trial, 0.02, 3);
  check_groups(&trial, 0.05, 5);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

static const struct {
  bool periodic;
  double length;
  size_t count;
  double x[4];
  size_t groups;
  double centre; /* of the first group; NaN if it has no true one */
} lines[] = {
    {true, 0.05, 2, {1.0, 0.01}, 1, 0.005},
    {false, 0.05, 2, {1.0, 0.01}, 2, 1.0},
    {true, 0.01, 3, {-1e-17, 0x1.fffffffffffffp-1, 0}, 1, 0},
    {true, 0.3, 3, {0.05, 0.45, 0.85}, 2, 0.95},
    {true, 0.6, 3, {0.05, 0.45, 0.85}, 1, NAN},
    {true, 2, 3, {0.05, 0.45, 0.85}, 1, NAN},
    {true, 1e300, 3, {0.05, 0.45, 0.85}, 1, NAN},
    {true, 0.05, 3, {0.98, 0.995, 0.01}, 1, 0.995},
    {true, 0.05, 2, {0.49, 0.51}, 1, 0.5},
    {true, 0.22, 4, {0.7, 0.9, 0.1, 0.3}, 1, 0}, /* longer than half the box */
    {false, 0.1, 2, {6452399.0, 6452399.2}, 2, 6452399.0},
    {false, 0.25, 2, {0.25, 0.5}, 2, 0.25}, /* exactly the linking length */
    {false, 0x1.0000000000001p-2, 2, {0.25, 0.5}, 1, 0.375},
    {true, 0.1, 0, {0}, 0, NAN},
};

START_TEST(points_on_a_line) {
  const struct dun_sim_options options = {.box = {1, 1, 1}, .periodic = lines[_i].periodic};
  struct cloud cloud = make_cloud(lines[_i].count);
  for (size_t k = 0; k < cloud.count; k++)
    memcpy(cloud.x[k], (double[]){lines[_i].x[k], 0.5, 0.5}, sizeof *cloud.x);
  struct trial trial = start_trial(&cloud, options, NULL, 2);
  struct result r = find_groups(&trial, lines[_i].length, 1);
  ck_assert_uint_eq(r.groups.rows, lines[_i].groups);
  if (!isnan(lines[_i].centre)) {
    double dx[3];
    ck_assert_double_lt(offset(&options, r.centres[0], (double[]){lines[_i].centre, 0.5, 0.5}, dx),
                        1e-28);
    ck_assert(!options.periodic || (r.centres[0][0] >= 0 && r.centres[0][0] < 1));
  }
  forget(&r);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

static void expect_groups(struct cloud cloud, double length, size_t groups) {
  const struct dun_sim_options options = {.box = {1, 1, 1}, .periodic = true, .cell_size = 16};
  struct trial trial = start_trial(&cloud, options, NULL, 4);
  struct result r = find_groups(&trial, length, 2);
  ck_assert_uint_eq(r.groups.rows, groups);
  for (size_t g = 0; g < groups; g++) cloud.count -= (size_t)r.sizes[g];
  ck_assert(!groups || !cloud.count);
  forget(&r);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}

START_TEST(rings_piles_and_lattices) {
  for (size_t missing = 0; missing < 3; missing++) {
    const struct cloud ring = make_cloud(100 - missing);
    for (size_t k = 0; k < ring.count; k++)
      ring.x[k][1] = 0.01 * (double)(k + (missing == 2 && k >= 50));
    expect_groups(ring, 0.011, missing == 2 ? 2 : 1);
  }
  expect_groups(make_cloud(1000), 1e-9, 1);
  expect_groups(make_lattice(8, 0), 0.125, 0);
  expect_groups(make_lattice(8, 0), nextafter(0.125, 1), 1);
  expect_groups(make_lattice(8, 0), 3, 1);
}
END_TEST

Suite *fof_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("fof", &tests);
  TCase *long_tests = add_long_tests(suite);
  add_sampled_tests(tests, long_tests, groups_between_steps_match_brute_force, 2 * usable_isas(),
                    5);
  tcase_add_loop_test(tests, points_on_a_line, 0, LOOP_OVER(lines));
  tcase_add_test(tests, rings_piles_and_lattices);
  return suite;
}
