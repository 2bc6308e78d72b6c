/* Whole SPH runs against exact solutions and conservation laws. */
#include "tests/suites.h"
#include "tests/support.h"

#include <dunlin/sph.h>

static const struct dun_module *const schemes[] = {&dun_sph_minimal, &dun_sph_sphenix};

static double energy(struct trial *trial, struct dun_moments *moments) {
  double internal;
  OK(dun_sim_moments(trial->sim, moments, &error));
  OK(dun_sim_total(trial->sim, "internal_energy", &internal, &error));
  return moments->kinetic_energy + internal;
}

/* The shock is at 1.15167 (E t^2 / rho)^(1/5). Without the limiter, the cold gas sleeps through
 * the blast and energy is not kept. */
START_TEST(sedov_blast_needs_the_limiter) {
  const struct dun_sim_options options = {
      .box = {1, 1, 1}, .periodic = true, .time_end = 0.05, .no_limiter = _i % 2};
  seed(1);
  struct cloud cloud = make_lattice(20, 0.1);
  for (size_t k = 0; k < cloud.count; k++) {
    const double r = hypot(hypot(cloud.x[k][0] - 0.5, cloud.x[k][1] - 0.5), cloud.x[k][2] - 0.5);
    cloud.u[k] = r < 0.06 ? (float)cloud.count / 8 : 1e-6f;
  }
  struct trial trial = start_trial(&cloud, options, schemes[_i / 2], 2);
  struct dun_moments moments;
  ck_assert_double_eq_tol(energy(&trial, &moments), 1, 1e-5);
  finish_trial(&trial);
  const double change = fabs(energy(&trial, &moments) - 1);
  if (options.no_limiter) {
    ck_assert_double_gt(change, 0.05);
  } else {
    double(*x)[3] = fetch(&trial, "Coordinates"), radius = 0, weight = 0;
    const float *rho = fetch(&trial, "rho");
    for (size_t k = 0; k < cloud.count; k++) {
      const double excess = fmax(rho[k] - 1.3, 0);
      radius += excess * hypot(hypot(x[k][0] - 0.5, x[k][1] - 0.5), x[k][2] - 0.5);
      weight += excess;
    }
    ck_assert_double_lt(change, 5e-3);
    ck_assert_double_eq_tol(radius / weight, 1.15167 * pow(0.05, 0.4), 0.025);
  }
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

START_TEST(a_global_step_keeps_momentum_and_spin) {
  const struct dun_sim_options options = {.box = {1, 1, 1}, .time_end = 1e-3, .global_step = true};
  seed(2);
  struct cloud cloud = make_clustered(600, options.box);
  struct trial trial = start_trial(&cloud, options, schemes[_i], 2);
  struct dun_moments before, after;
  const double total = energy(&trial, &before);
  finish_trial(&trial);
  ck_assert_double_eq_tol(energy(&trial, &after) / total, 1, 1e-4);
  ck_assert_double_gt(fabs(after.kinetic_energy / before.kinetic_energy - 1), 1e-3);
  for (int d = 0; d < 3; d++) {
    ck_assert_double_eq_tol(after.momentum[d], before.momentum[d], 1e-5);
    ck_assert_double_eq_tol(after.angular_momentum[d], before.angular_momentum[d], 1e-5);
    ck_assert_double_eq_tol(after.centre[d],
                            before.centre[d] + 1e-3 * before.momentum[d] / before.mass, 1e-8);
  }
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

Suite *hydro_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("hydro", &tests);
  tcase_add_loop_test(tests, sedov_blast_needs_the_limiter, 0, 3);
  tcase_add_loop_test(tests, a_global_step_keeps_momentum_and_spin, 0, 2);
  return suite;
}
