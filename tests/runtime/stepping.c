/* Time bins, kicks, drifts and the limiter, against exact solutions and a plain restatement. */
#include "tests/suites.h"
#include "tests/support.h"

#include <dunlin/sph.h>

/* Uniform acceleration, and a clock that the kicks wind. A particle's step is at most `pace`, until
 * its clock passes its mass; from then on it is 1/64 of that. */
struct faller {
  struct dun_vec a;
  float mass, pace, clock;
};

DUN_INLINE void fall(struct faller *p, float dt, const void *params) {
  (void)dt, (void)params;
  p->a = dun_vec3(0.25f, 0, 0);
}

DUN_INLINE void wind(struct faller *p, float dt, const void *params) {
  (void)params;
  p->clock += dt;
}

DUN_INLINE float hurry(const struct faller *p, const void *params) {
  (void)params;
  return p->clock < p->mass ? p->pace : p->pace / 64;
}

DUN_INLINE void tick(struct faller *p, float dt, const void *params) {
  wind(p, dt, params);
}

DUN_PARTICLE_STAGE(fall, faller, DUN_UPDATE, DUN_READS(), DUN_WRITES(a));
DUN_PARTICLE_STAGE(wind, faller, DUN_KICK, DUN_READS(clock), DUN_WRITES(clock));
DUN_PARTICLE_STAGE(tick, faller, DUN_DRIFT, DUN_READS(clock), DUN_WRITES(clock));
DUN_LIMIT_STAGE(hurry, faller, DUN_READS(clock, mass, pace));

static const struct dun_module falling = {
    .version = DUN_MODULE_VERSION,
    .name = "falling",
    .columns = (const struct dun_column[]){{"pace", "InternalEnergies", .input = DUN_REQUIRED},
                                           {"clock", .kicked = true},
                                           {0}},
    .stages = DUN_STAGES(fall, wind, tick, hurry)};

static struct cloud falling_cloud(void) {
  seed(3);
  const struct cloud cloud = make_lattice(8, 0.4);
  for (size_t k = 0; k < cloud.count; k++) {
    cloud.u[k] = (float)pow(16, -random_unit());
    cloud.mass[k] = k % 64 ? 9 : (float)random_unit();
    cloud.h[k] = (float)(0.1 + 0.1 * random_unit());
    cloud.v[k][1] = (float)(0.3 * random_normal());
  }
  return cloud;
}

START_TEST(leapfrog_is_exact_for_uniform_acceleration) {
  struct cloud cloud = falling_cloud();
  const struct dun_sim_options options = {.time_begin = 3, .time_end = 4, .no_limiter = true};
  struct trial trial = start_trial(&cloud, options, &falling, 2);
  while (!dun_sim_finished(trial.sim)) OK(dun_sim_step(trial.sim, NULL, &error));
  double(*x)[3] = fetch(&trial, "Coordinates"), worst = 0;
  float(*v)[3] = fetch(&trial, "v");
  for (size_t k = 0; k < cloud.count; k++)
    worst += fabs(x[k][0] - cloud.x[k][0] - 0.125) + fabs(v[k][0] - 0.25) +
             fabs(x[k][1] - cloud.x[k][1] - cloud.v[k][1]);
  ck_assert_double_lt(worst, 1e-10);
  ck_assert_double_eq(dun_sim_time(trial.sim), 4);
  FAILS(dun_sim_step(trial.sim, NULL, &error), DUN_INVALID, "finished");
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

/* The rules for steps, restated in plain times over a run of length 1. */
struct oracle {
  const struct cloud *cloud;
  double step[512], capped[512];
  bool active[512];
};

static void cap_neighbour(void *data, size_t i, size_t j, const double dx[3], double r) {
  struct oracle *o = data;
  (void)dx;
  if (!o->active[j] || r >= o->cloud->h[j]) o->capped[j] = fmin(o->capped[j], 4 * o->step[i]);
}

static size_t choose_steps(struct oracle *o, double time) {
  size_t active = 0;
  for (size_t k = 0; k < o->cloud->count; k++) {
    o->active[k] = time == 0 || fmod(time, o->step[k]) == 0;
    if (o->active[k]) {
      const double limit = time < o->cloud->mass[k] ? o->cloud->u[k] : o->cloud->u[k] / 64;
      double step = time == 0 ? 1 : 2 * o->step[k];
      while (step > limit || fmod(time, step) != 0) step /= 2;
      o->step[k] = step;
      active++;
    }
    o->capped[k] = o->step[k];
  }
  return active;
}

START_TEST(bins_and_wake_ups_follow_the_rules) {
  const struct dun_sim_options options = {
      .box = {1, 1, 1}, .periodic = true, .cell_size = 32, .check = true};
  struct cloud cloud = falling_cloud();
  struct oracle oracle = {.cloud = &cloud};
  struct trial trial = start_trial(&cloud, options, &falling, 3);
  size_t wrong = 0, woken = 0;
  double jump = 0, lag = 0;
  for (double time = 0; !dun_sim_finished(trial.sim);) {
    struct dun_step_report report;
    OK(dun_sim_view(trial.sim, time, &error));
    double(*x)[3] = fetch(&trial, "Coordinates"), shortest = 1;
    OK(dun_sim_step(trial.sim, &report, &error));
    wrong += report.time != time || report.updated != choose_steps(&oracle, time);
    for (size_t i = 0; i < cloud.count; i++)
      if (oracle.active[i])
        for_neighbours(&options, x, cloud.count, i, cloud.h[i], cap_neighbour, &oracle);

    const int64_t *bins = fetch(&trial, "TimeBins");
    const float *clock = fetch(&trial, "clock");
    double(*after)[3] = fetch(&trial, "Coordinates");
    for (size_t k = 0; k < cloud.count; k++) {
      shortest = fmin(shortest, oracle.step[k] = oracle.capped[k]);
      wrong += ldexp(1, (int)bins[k] - 56) != oracle.step[k];
      lag = fmax(lag, fabs(clock[k] - time));
      jump = fmax(jump, fabs(remainder(after[k][0] - x[k][0], 1)));
    }
    woken += report.woken;
    time = (floor(time / shortest) + 1) * shortest;
  }
  ck_assert_uint_eq(wrong, 0);
  ck_assert_uint_gt(woken, 20);
  ck_assert_double_eq(lag, 0);      /* the kicks add up, whatever was undone */
  ck_assert_double_lt(jump, 1e-14); /* waking moves nothing */
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

START_TEST(a_global_step_is_the_shortest) {
  struct cloud cloud = falling_cloud();
  struct trial trial =
      start_trial(&cloud, (struct dun_sim_options){.global_step = true}, &falling, 2);
  struct dun_step_report report;
  for (int step = 0; step < 2; step++) OK(dun_sim_step(trial.sim, &report, &error));
  ck_assert_double_eq(report.dt, 1.0 / 16);
  while (!dun_sim_finished(trial.sim) && report.updated == cloud.count)
    OK(dun_sim_step(trial.sim, &report, &error));
  ck_assert_uint_eq(report.updated, cloud.count);
  ck_assert_double_le(report.dt, 1.0 / 64);
  ck_assert_double_eq_tol(((double(*)[3])fetch(&trial, "Coordinates"))[9][0], cloud.x[9][0] + 0.125,
                          1e-12);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

START_TEST(a_step_below_dt_min_is_fatal) {
  struct cloud cloud = falling_cloud();
  cloud.u[76] = 1e-4f;
  struct trial trial = start_trial(&cloud, (struct dun_sim_options){.dt_min = 1e-3}, &falling, 2);
  FAILS(dun_sim_step(trial.sim, NULL, &error), DUN_NUMERIC,
        "the hurry limit gives particle 77 a step of 0.0001, below dt_min (0.001)");
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

/* The first is short enough for the sanitizers. */
START_TEST(threads_drifts_and_views_change_no_bit) {
  struct dun_sim_options options = {.box = {1, 1, 1},
                                    .periodic = true,
                                    .time_end = _i ? 0.03 : 0.003,
                                    .cell_size = 128,
                                    .isa = _i ? usable_isa(_i - 1) : NULL};
  const char *const columns[] = {"Coordinates", "v", "u", "h", "rho"};
  const size_t bytes[] = {24, 12, 4, 4, 4};
  seed(4);
  struct cloud cloud = make_clustered(1500, options.box);
  struct trial trials[3];
  size_t rebuilds = 0, woken = 0;
  for (int k = 0; k < 3; k++) {
    options.drift_all = k == 2;
    trials[k] = start_trial(&cloud, options, &dun_sph_minimal, 1 + 2 * k);
    for (struct dun_step_report report; !dun_sim_finished(trials[k].sim);) {
      OK(dun_sim_step(trials[k].sim, &report, &error));
      rebuilds += report.rebuilt;
      woken += report.woken;
      if (k != 1) continue;
      OK(dun_sim_view(trials[k].sim, (report.time + dun_sim_next_time(trials[k].sim)) / 2, &error));
      fetch(&trials[k], "rho");
    }
    for (size_t c = 0; c < COUNT(columns); c++)
      ck_assert(!memcmp(fetch(&trials[0], columns[c]), fetch(&trials[k], columns[c]),
                        cloud.count * bytes[c]));
  }
  ck_assert_uint_gt(rebuilds, _i ? 3 : 2);
  ck_assert_uint_gt(woken, 0);
  for (int k = 0; k < 3; k++) end_trial(&trials[k]);
  dun_table_clear(&cloud.table);
}
END_TEST

START_TEST(a_small_step_drifts_only_what_it_reaches) {
  const struct dun_sim_options options = {.box = {1, 1, 1}, .periodic = true, .drift_all = _i};
  seed(5);
  struct cloud cloud = make_lattice(24, 0.2);
  cloud.u[7000] = 1e4f;
  struct trial trial = start_trial(&cloud, options, &dun_sph_minimal, 2);
  struct dun_step_report report;
  for (int step = 0; step < 2; step++) OK(dun_sim_step(trial.sim, &report, &error));
  ck_assert_uint_lt(report.updated, 100);
  if (options.drift_all)
    ck_assert_uint_eq(report.drifted, cloud.count);
  else
    ck_assert_uint_lt(report.drifted, 1500);
  FAILS(dun_sim_view(trial.sim, 0.9, &error), DUN_INVALID, "cannot view");
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

Suite *stepping_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("stepping", &tests);
  tcase_add_test(tests, leapfrog_is_exact_for_uniform_acceleration);
  tcase_add_test(tests, bins_and_wake_ups_follow_the_rules);
  tcase_add_test(tests, a_global_step_is_the_shortest);
  tcase_add_test(tests, a_step_below_dt_min_is_fatal);
  add_sampled_tests(tests, add_long_tests(suite), threads_drifts_and_views_change_no_bit,
                    1 + usable_isas(), 1 + DUN_ISAS);
  tcase_add_loop_test(tests, a_small_step_drifts_only_what_it_reaches, 0, 2);
  return suite;
}
