/* The iteration for h ends, at its root if there is one, however the particles lie. */
#include "tests/suites.h"
#include "tests/support.h"

#include <dunlin/sph.h>

enum { SCATTER, NESTED, PILES, ROD, SHEET, PAIRS, OUTLIER, SHAPES };

static double place(int shape, size_t k, int axis) {
  switch (shape) {
  case NESTED:
    return pow(10, -(double)(k % 9)) * random_unit();
  case PILES:
    return (double)random_below(3) / 3;
  case ROD:
    return axis ? 0.5 : random_unit();
  case SHEET:
    return axis ? (double)random_below(16) / 16 : 0.25;
  case PAIRS:
    return (double)(k / 2 * (size_t)(7 + 6 * axis) % 31) / 31 + 1e-9 * random_unit();
  case OUTLIER:
    return k ? 1e-6 * random_unit() : 0.5;
  default:
    return random_unit();
  }
}

struct crowd {
  struct dun_kernel kernel;
  double h, number;
};

static void count_neighbour(void *data, size_t i, size_t j, const double dx[3], double r) {
  struct crowd *crowd = data;
  (void)i, (void)j, (void)dx;
  crowd->number += dun_kernel_w(&crowd->kernel, (float)(r / crowd->h), 1);
}

static void count_one(void *count, size_t i, size_t j, const double dx[3], double r) {
  (void)i, (void)j, (void)dx, (void)r;
  ++*(size_t *)count;
}

/* n h^d over eta^d */
static double fullness(const struct dun_sph *sph, const struct dun_sim_options *space,
                       double (*x)[3], size_t count, size_t i, double h) {
  struct crowd crowd = {sph->kernel, h, dun_kernel_w(&sph->kernel, 0, 1)};
  for_neighbours(space, x, count, i, h * sph->kernel.support, count_neighbour, &crowd);
  return crowd.number / pow(sph->eta, space->dimensions);
}

START_TEST(h_converges) {
  static const char *const kernels[] = {"cubic-spline", "wendland-c2", "wendland-c4"};
  seed((uint64_t)_i);
  const double scale = pow(10, (double)random_below(15) - 3);
  const size_t count = (size_t)pow(300, random_unit());
  struct dun_sim_options options = {
      .box = {scale, scale * pow(1e-9, (double)random_below(3) / 2), scale},
      .periodic = random_below(2),
      .dimensions = 1 + (int)random_below(3),
      .cell_size = 16 << random_below(4),
      .time_end = 1e-12 * scale};
  struct cloud cloud = make_cloud(count);
  for (size_t k = 0; k < count; k++) {
    for (int d = 0; d < 3; d++) cloud.x[k][d] = options.box[d] * place(_i % SHAPES, k, d);
    cloud.h[k] = (float)pow(10, 70 * random_unit() - 35);
    cloud.mass[k] = (float)pow(1e-2 * scale, options.dimensions);
    cloud.u[k] = 0;
  }
  struct dun_params *params;
  struct dun_sph sph;
  SETTINGS("SPH:kernel", kernels[random_below(3)]);
  OK(dun_params_create("test", &params, &error));
  OK(dun_params_set(params, "SPH:resolution_eta", "1.2348", NULL, &error));
  OK(dun_params_set(params, "SPH:kernel", trial_settings[1], NULL, &error));
  OK(dun_sph_read(params, options.dimensions, &sph, &error));
  struct trial trial = start_trial(&cloud, options, &dun_sph_sphenix, 2);
  OK(dun_sim_step(trial.sim, NULL, &error));
  double(*x)[3] = fetch(&trial, "Coordinates");
  const float *h = fetch(&trial, "h");
  for (size_t i = 0; i < count; i++) {
    const double below = fullness(&sph, &options, x, count, i, 0.999 * h[i]);
    const double above = fullness(&sph, &options, x, count, i, 1.001 * h[i]);
    size_t pile = 1;
    for_neighbours(&options, x, count, i, 1.01e-10 * scale, count_one, &pile);
    const bool piled =
        below > 1 && below < 1.0001 * (double)pile * fullness(&sph, &options, x, 0, i, h[i]);
    const bool lonely = !options.periodic && above < 1 && h[i] > scale;
    if (!(h[i] > 0 && ((below < 1.00001 && above > 0.99999) || piled || lonely)))
      ck_abort_msg("particle %zu has h = %g, where its kernel is %g to %g full", i + 1, h[i], below,
                   above);
  }
  end_trial(&trial);
  dun_params_free(params);
  dun_table_clear(&cloud.table);
}
END_TEST

START_TEST(a_space_that_floats_cannot_measure_is_refused) {
  const double scale = (double[]){1e-25, 1e25, 1e200}[_i / 2];
  const struct dun_sim_options options = {
      .box = {scale, scale, scale}, .periodic = _i % 2, .time_end = 1};
  struct cloud cloud = make_lattice(4, 0);
  for (size_t k = 0; k < 3 * cloud.count; k++) cloud.x[k / 3][k % 3] *= scale;
  FAILS(try_step(&options, &dun_sph_sphenix, &cloud), DUN_INVALID, "choose a unit of length");
}
END_TEST

Suite *lengths_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("lengths", &tests);
  tcase_add_loop_test(tests, h_converges, 0, 5 * SHAPES);
  tcase_add_loop_test(add_long_tests(suite), h_converges, 5 * SHAPES, 50 * SHAPES);
  tcase_add_loop_test(tests, a_space_that_floats_cannot_measure_is_refused, 0, 6);
  return suite;
}
