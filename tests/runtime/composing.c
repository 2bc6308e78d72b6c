/* Modules together: their order, their sums, what the engine shows them, and raw tasks. */
#include "tests/suites.h"
#include "tests/support.h"

struct view {
  float mass, time, base, total, doubled, tag;
  struct dun_vec x, a;
};

#define UPDATE(NAME, reads, writes, ...)                                                           \
  DUN_INLINE void NAME(struct view *p, float dt, const void *params) {                             \
    (void)dt, (void)params;                                                                        \
    __VA_ARGS__;                                                                                   \
  }                                                                                                \
  DUN_PARTICLE_STAGE(NAME, view, DUN_UPDATE, reads, writes)

UPDATE(set_base, DUN_READS(x), DUN_WRITES(base), p->base = p->x.y);
UPDATE(add_base, DUN_READS(base), DUN_WRITES(total), p->total += p->base);
UPDATE(add_time, DUN_READS(time), DUN_WRITES(total), p->total = p->time);
UPDATE(cap_total, DUN_READS(total), DUN_WRITES(total), p->total = dun_min(p->total, 3.5f));
UPDATE(double_total, DUN_READS(total), DUN_WRITES(doubled), p->doubled = 2 * p->total);

#define COLUMN(...) DUN_COLUMNS({__VA_ARGS__})

static const struct dun_module parts[] = {
    {DUN_MODULE_VERSION, "a", COLUMN(.name = "base"), .stages = DUN_STAGES(add_base, set_base)},
    {DUN_MODULE_VERSION, "b", COLUMN("total", .summed = true), .stages = DUN_STAGES(add_time)},
    {DUN_MODULE_VERSION, "c", .stages = DUN_STAGES(cap_total)},
    {DUN_MODULE_VERSION, "d", COLUMN(.name = "doubled"), .stages = DUN_STAGES(double_total)}};

START_TEST(any_order_of_modules_gives_the_same) {
  const struct dun_sim_options options = {
      .box = {1, 1, 1}, .periodic = true, .time_begin = 2, .time_end = 3, .dt_max = 0.25};
  const struct dun_module *left[] = {parts, parts + 1, parts + 2, parts + 3};
  for (int k = 4, code = _i; k > 0; code /= k--) {
    trial_modules[4 - k] = left[code % k];
    left[code % k] = left[k - 1];
  }
  struct cloud cloud = make_lattice(4, 0);
  for (size_t k = 0; k < cloud.count; k++) cloud.v[k][1] = 1.5f;
  struct trial trial = start_trial(&cloud, options, NULL, 2);
  finish_trial(&trial);
  const float *doubled = fetch(&trial, "doubled");
  for (size_t k = 0; k < cloud.count; k++)
    ck_assert_float_eq(doubled[k], 2 * fmin(3 + fmod(cloud.x[k][1] + 1.5, 1), 3.5));
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

/* Odd particles are pushed along z, and all are tagged with what the task was told. */
static dun_status label(struct view p[], const struct dun_cell_task *cell, const void *params) {
  (void)params;
  for (size_t k = 0; k < cell->count; k++) {
    if (p[k].mass > 1)
      return dun_fail(cell->error, DUN_NUMERIC, "particle %d is too heavy", (int)cell->ids[k]);
    p[k].tag = (float)(cell->x[k][0] + 10 * cell->time + 100 * cell->dt[k]);
    p[k].a.z = (float)(cell->ids[k] % 2);
  }
  return DUN_OK;
}

DUN_TASK_STAGE(label, view, DUN_READS(mass), DUN_WRITES(tag, a));
UPDATE(lift, DUN_READS(), DUN_WRITES(a), p->a.z = 2);

static const struct dun_module raw = {DUN_MODULE_VERSION, "raw", COLUMN(.name = "tag"),
                                      .stages = DUN_STAGES(lift, label)};

START_TEST(a_raw_task_sees_its_cell) {
  const struct dun_sim_options options = {
      .time_end = 1, .dt_max = 0.125, .cell_size = 40, .check_modules = _i};
  struct cloud cloud = make_lattice(7, 0);
  struct trial trial = start_trial(&cloud, options, &raw, 3);
  finish_trial(&trial);
  const float *tag = fetch(&trial, "tag"), (*v)[3] = fetch(&trial, "v");
  for (size_t k = 0; k < cloud.count; k++) {
    ck_assert_float_eq_tol(tag[k], cloud.x[k][0] + 10 + 12.5, 1e-5);
    ck_assert_float_eq(v[k][2], 2 + cloud.id[k] % 2);
  }
  end_trial(&trial);
  cloud.mass[76] = 2;
  FAILS(try_step(&options, &raw, &cloud), DUN_NUMERIC, "raw: particle 77 is too heavy");
}
END_TEST

struct count_sums {
  int neighbours;
};

DUN_INLINE void count_pair(struct count_sums *sum, const struct view *i, const struct view *j,
                           struct dun_pair pair, const void *params) {
  (void)i, (void)j, (void)pair, (void)params;
  sum->neighbours++;
}

DUN_INLINE void count_finish(struct view *i, const struct count_sums *sum, const void *params) {
  (void)params;
  i->tag = (float)sum->neighbours;
}

DUN_LOOP_STAGE(count, view, DUN_GATHER, DUN_READS(), DUN_NEIGHBOURS(), DUN_WRITES(tag));

/* Each particle of the lattice has 6 neighbours, and all rise together. */
START_TEST(a_column_with_a_rate_is_its_integral) {
  const struct dun_module module = {
      DUN_MODULE_VERSION, "rates",
      DUN_COLUMNS({.name = "tag"}, {"age", .rate = "tag"}, {"gain", .vector = true, .rate = "a"}),
      .stages = DUN_STAGES(lift, count)};
  const struct dun_sim_options options = {
      .box = {1, 1, 1}, .periodic = true, .dt_max = 0.25, .isa = usable_isa(_i)};
  struct cloud cloud = make_lattice(4, 0);
  for (size_t k = 0; k < cloud.count; k++) cloud.h[k] = 0.3f;
  struct trial trial = start_trial(&cloud, options, &module, 2);
  for (int step = 0; step < 3; step++) OK(dun_sim_step(trial.sim, NULL, &error));
  OK(dun_sim_view(trial.sim, 0.625, &error));
  ck_assert_float_eq(((float *)fetch(&trial, "age"))[9], 6 * 0.625);
  ck_assert_float_eq(((float(*)[3])fetch(&trial, "gain"))[9][2], 2 * 0.625);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

Suite *composing_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("composing", &tests);
  tcase_add_loop_test(tests, any_order_of_modules_gives_the_same, 0, 24);
  tcase_add_loop_test(tests, a_raw_task_sees_its_cell, 0, 2);
  tcase_add_loop_test(tests, a_column_with_a_rate_is_its_integral, 0, usable_isas());
  return suite;
}
