/* Densities and forces against the published equations, summed by brute force in doubles. */
#include "tests/suites.h"
#include "tests/support.h"

#include <dunlin/sph.h>

#define ETA 1.2348

/* The kernels as Dehnen & Aly tabulate them; the first is the default. */
static const struct physics {
  const char *kernel, *gamma;
  int dimensions;
  double support, norm;
} choices[] = {{"cubic-spline", "1.66666667", 3, 1.825742, 16 / M_PI},
               {"cubic-spline", "1.4", 2, 1.778002, 80 / (7 * M_PI)},
               {"cubic-spline", "1.66666667", 1, 1.732051, 8.0 / 3},
               {"wendland-c2", "1.1", 3, 1.936492, 21 / (2 * M_PI)},
               {"wendland-c2", "2", 2, 1.897367, 7 / M_PI},
               {"wendland-c2", "1.4", 1, 1.620185, 1.25},
               {"wendland-c4", "1.4", 3, 2.207940, 495 / (32 * M_PI)},
               {"wendland-c4", "1.66666667", 2, 2.171239, 9 / M_PI},
               {"wendland-c4", "3", 1, 1.936492, 1.5}};
static const struct physics *physics = choices;
static bool sphenix;
#define SUPPORT (physics->support)
#define AXES (physics->dimensions)
#define GAMMA strtod(physics->gamma, NULL)

static double shape(double q) {
  if (q >= 1) return 0;
  if (physics->kernel[0] == 'c') return q < 0.5 ? 3 * q * q * q - 3 * q * q + 0.5 : pow(1 - q, 3);
  if (strchr(physics->kernel, '2'))
    return AXES == 1 ? pow(1 - q, 3) * (1 + 3 * q) : pow(1 - q, 4) * (1 + 4 * q);
  return AXES == 1 ? pow(1 - q, 5) * (1 + 5 * q + 8 * q * q)
                   : pow(1 - q, 6) * (1 + 6 * q + 35 * q * q / 3);
}

static double kernel(double r, double h) {
  return physics->norm * shape(r / (SUPPORT * h)) / pow(SUPPORT * h, AXES);
}

static double kernel_slope(double r, double h) {
  return (kernel(r + 1e-6 * h, h) - kernel(r - 1e-6 * h, h)) / (2e-6 * h);
}

/* The particles as the loops saw them, and one particle's sums. */
struct brute {
  double (*x)[3];
  float (*v)[3], *mass, *u, *h, *rho, *grad_h, *balsara;
  float *alpha, *alpha_heat, *div_v, *old_alpha, *old_alpha_heat, *old_div_v, *laplace_u;
  double density, number, density_dh, number_dh, divergence, curl[3];
  double a[3], du_dt, dh_dt, signal, laplace, alpha_near;
  double a_size, du_size, dh_size, div_size, laplace_size; /* sums of the terms' sizes */
};

static void add_density(void *data, size_t i, size_t j, const double dx[3], double r) {
  struct brute *b = data;
  const double w = kernel(r, b->h[i]), slope = kernel_slope(r, b->h[i]);
  b->density += b->mass[j] * w;
  b->number += w;
  b->density_dh -= b->mass[j] * (AXES * w + r * slope) / b->h[i];
  b->number_dh -= (AXES * w + r * slope) / b->h[i];
  for (int d = 0; d < 3 && r > 0; d++) {
    const int e = (d + 1) % 3, f = (d + 2) % 3;
    b->divergence -= b->mass[j] * slope * (b->v[i][d] - b->v[j][d]) * dx[d] / r;
    b->div_size -= b->mass[j] * slope * fabsf(b->v[i][d] - b->v[j][d]);
    b->curl[d] += b->mass[j] * slope *
                  ((b->v[i][e] - b->v[j][e]) * dx[f] - (b->v[i][f] - b->v[j][f]) * dx[e]) / r;
  }
}

static double sound_speed(const struct brute *b, size_t k) {
  return sqrt(GAMMA * (GAMMA - 1) * b->u[k]);
}

static void add_sphenix(struct brute *b, size_t i, size_t j, double r, double w, double g) {
  const double p_i = (GAMMA - 1) * b->rho[i] * b->u[i], p_j = (GAMMA - 1) * b->rho[j] * b->u[j];
  const double speed = (sqrt(2 * fabs(p_i - p_j) / (b->rho[i] + b->rho[j])) + fabs(w)) / 2 *
                       (p_i * b->alpha_heat[i] + p_j * b->alpha_heat[j]) / (p_i + p_j);
  const double weight = 2 * b->mass[j] / b->rho[j] * kernel_slope(r, b->h[i]) / r;
  b->du_dt += b->mass[j] * speed * (b->u[i] - b->u[j]) * g;
  b->du_size += b->mass[j] * speed * fabs((b->u[i] + b->u[j]) * g);
  b->laplace += weight * (b->u[i] - b->u[j]);
  b->laplace_size -= weight * (b->u[i] + b->u[j]);
  if (r < SUPPORT * b->h[i]) b->alpha_near = fmax(b->alpha_near, b->old_alpha[j]);
}

static void add_force(void *data, size_t i, size_t j, const double dx[3], double r) {
  struct brute *b = data;
  if (r >= SUPPORT * fmaxf(b->h[i], b->h[j]) || r == 0) return;
  double w = 0;
  for (int d = 0; d < 3; d++) w += (b->v[i][d] - b->v[j][d]) * dx[d] / r;
  const double g_i = (1 - (double)b->grad_h[i] / b->mass[j]) * kernel_slope(r, b->h[i]);
  const double g_j = (1 - (double)b->grad_h[j] / b->mass[i]) * kernel_slope(r, b->h[j]);
  const double mu = fmin(w, 0), signal = sound_speed(b, i) + sound_speed(b, j) - 3 * mu;
  const double alpha = sphenix ? (b->alpha[i] + b->alpha[j]) / 2 : 0.8;
  const double pi =
      -0.5 * alpha * (b->balsara[i] + b->balsara[j]) * signal * mu / (b->rho[i] + b->rho[j]);
  const double a_i = (GAMMA - 1) * b->u[i] / b->rho[i] * g_i,
               a_j = (GAMMA - 1) * b->u[j] / b->rho[j] * g_j;
  const double q = pi * (g_i + g_j) / 2, m = b->mass[j];
  const double g_h = sphenix ? kernel_slope(r, b->h[i]) : g_i;
  for (int d = 0; d < 3; d++) b->a[d] -= m * (a_i + a_j + q) * dx[d] / r;
  b->du_dt += m * (a_i + q / 2) * w;
  b->dh_dt -= b->h[i] / AXES * m / b->rho[j] * g_h * w;
  if (!sphenix || r < SUPPORT * b->h[i]) b->signal = fmax(b->signal, signal);
  b->a_size += m * (fabs(a_i) + fabs(a_j) + fabs(q));
  b->du_size += m * (fabs(a_i) + fabs(q)) * signal;
  b->dh_size += b->h[i] * m / b->rho[j] * fabs(g_h) * signal;
  if (sphenix) add_sphenix(b, i, j, r, w, g_i / b->rho[i] + g_j / b->rho[j]);
}

static void expect(const char *what, size_t i, double found, double wanted, double tolerance) {
  if (!(fabs(found - wanted) <= tolerance))
    ck_abort_msg("%s of particle %zu is %.8g, not %.8g +- %.2g", what, i + 1, found, wanted,
                 tolerance);
}

static void check_density(struct brute b, const struct dun_sim_options *space, size_t count,
                          size_t i) {
  const double h = b.h[i];
  add_density(&b, i, i, (double[3]){0}, 0);
  for_neighbours(space, b.x, count, i, SUPPORT * h, add_density, &b);
  expect("rho", i, b.rho[i], b.density, 1e-5 * b.density);
  const double slope = pow(h, AXES) * (b.number_dh + AXES * b.number / h);
  expect("h", i, (b.number * pow(h, AXES) - pow(ETA, AXES)) / slope, 0, 1.1e-4 * h);
  const double k = h / (AXES * b.number), grad_h = k * b.density_dh / (1 + k * b.number_dh);
  expect("grad_h", i, b.grad_h[i], grad_h, 2e-4 * (fabs(grad_h) + b.mass[i]));
  const double divergence = fabs(b.divergence) / b.density;
  const double curl = hypot(hypot(b.curl[0], b.curl[1]), b.curl[2]) / b.density;
  const double all = divergence + curl + 1e-4 * sound_speed(&b, i) / h;
  expect("balsara", i, b.balsara[i], divergence / all, 2e-4);
  if (sphenix)
    expect("div_v", i, b.div_v[i], b.divergence / b.density, 3e-5 * b.div_size / b.density);
}

/* Borrow et al.'s switches, with their default constants, after a step of `dt`. */
static void check_switches(const struct brute *b, size_t i, double dt, double signal) {
  const double reach = SUPPORT * b->h[i], c = sound_speed(b, i), old = b->old_alpha[i];
  const double change = dt > 0 ? ((double)b->div_v[i] - b->old_div_v[i]) / dt : 0;
  const double shock = b->div_v[i] < 0 ? reach * reach * fmax(0, -change) : 0;
  const double wanted = 2 * shock / (c * c + shock), tau = 0.05 * c * dt / reach;
  expect("alpha", i, b->alpha[i], wanted > old ? wanted : (old + tau * wanted) / (1 + tau), 1e-5);
  expect("laplace_u", i, b->laplace_u[i] / reach, b->laplace, 3e-5 * b->laplace_size);
  const double heat = b->old_alpha_heat[i] + dt * (b->laplace_u[i] / sqrtf(b->u[i]) -
                                                   b->old_alpha_heat[i] * signal / reach);
  expect("alpha_heat", i, b->alpha_heat[i], fmin(fmax(heat, 0), 1 - fmax(b->alpha_near, old) / 2),
         1e-5);
}

/* Takes a step, and checks every particle that it updates. Returns how many those were. */
static size_t step_and_check(struct trial *trial) {
  const struct dun_sim_options *space = dun_sim_options(trial->sim);
  const size_t count = dun_sim_count(trial->sim);
  struct dun_step_report report;
  OK(dun_sim_view(trial->sim, dun_sim_next_time(trial->sim), &error));
  const int64_t *bins = fetch(trial, "TimeBins");
  struct brute all = {.v = fetch(trial, "v"), .u = fetch(trial, "u"), .mass = fetch(trial, "mass")};
  if (sphenix) {
    all.old_alpha = fetch(trial, "alpha");
    all.old_alpha_heat = fetch(trial, "alpha_heat");
    all.old_div_v = fetch(trial, "div_v");
  }
  OK(dun_sim_step(trial->sim, &report, &error));
  if (sphenix) {
    all.alpha = fetch(trial, "alpha");
    all.alpha_heat = fetch(trial, "alpha_heat");
    all.div_v = fetch(trial, "div_v");
    all.laplace_u = fetch(trial, "laplace_u");
  }
  all.x = fetch(trial, "Coordinates");
  all.h = fetch(trial, "h");
  all.rho = fetch(trial, "rho");
  all.grad_h = fetch(trial, "grad_h");
  all.balsara = fetch(trial, "balsara");
  float(*a)[3] = fetch(trial, "a"), *du_dt = fetch(trial, "du_dt"),
  *h_rate = fetch(trial, "h_rate");
  float *signal = fetch(trial, "signal_speed"), widest = 0;
  for (size_t k = 0; k < count; k++) widest = fmaxf(widest, all.h[k]);
  for (size_t i = 0; i < count; i++) {
    if (bins[i] > report.max_bin) continue;
    check_density(all, space, count, i);
    struct brute b = all;
    for_neighbours(space, b.x, count, i, SUPPORT * widest, add_force, &b);
    for (int d = 0; d < 3; d++) expect("a", i, a[i][d], b.a[d], 3e-5 * b.a_size);
    expect("du_dt", i, du_dt[i], b.du_dt, 3e-5 * b.du_size);
    expect("dh_dt", i, h_rate[i] * b.h[i], b.dh_dt, 3e-5 * b.dh_size);
    expect("signal speed", i, signal[i], fmax(b.signal, 2 * sound_speed(&b, i)), 1e-3 * signal[i]);
    if (sphenix) check_switches(&b, i, report.step ? ldexp(1, (int)bins[i] - 56) : 0, signal[i]);
  }
  return report.updated;
}

static const struct dun_sim_options spaces[] = {
    {.box = {1, 1, 1}, .periodic = true, .cell_size = 100},
    {.box = {2, 0.25, 0.6}, .periodic = true},
    {.box = {1, 1, 1}, .cell_size = 100},
    {.box = {1, 1, 1}, .periodic = true, .cell_size = 100, .pair_tasks = true},
};

static void check_clustered_gas(struct dun_sim_options options, size_t count) {
  options.check = true;
  struct cloud cloud = make_clustered(count, options.box);
  struct trial trial =
      start_trial(&cloud, options, sphenix ? &dun_sph_sphenix : &dun_sph_minimal, 3);
  ck_assert_uint_eq(step_and_check(&trial), cloud.count);
  size_t updated = 0;
  for (int step = 0; step < 40; step++) OK(dun_sim_step(trial.sim, NULL, &error));
  for (int step = 0; step < 4; step++) updated += step_and_check(&trial);
  ck_assert(updated > (AXES == 3 ? 20 : 3) && updated < 2 * cloud.count);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}

START_TEST(clustered_gas_matches_brute_force) {
  struct dun_sim_options options = spaces[_i / 2 % LOOP_OVER(spaces)];
  options.isa = usable_isa(_i / 2 / LOOP_OVER(spaces));
  sphenix = _i % 2;
  seed((uint64_t)_i / 2 % COUNT(spaces));
  check_clustered_gas(options, 1200);
}
END_TEST

START_TEST(so_does_every_kernel_in_every_dimension) {
  struct dun_sim_options options = spaces[_i % LOOP_OVER(spaces)];
  physics = &choices[1 + _i / 2];
  sphenix = _i % 2;
  options.isa = usable_isa((_i + _i / 3) % usable_isas());
  options.dimensions = AXES;
  SETTINGS("SPH:kernel", physics->kernel, "SPH:adiabatic_index", physics->gamma);
  seed((uint64_t)_i);
  check_clustered_gas(options, AXES == 1 ? 100 : 600);
}
END_TEST

/* W integrates to 1, and h is twice its standard deviation along an axis. */
START_TEST(the_kernel_that_modules_get_is_normalised) {
  struct dun_params *params;
  struct dun_sph sph;
  physics = &choices[_i];
  OK(dun_params_create("test", &params, &error));
  OK(dun_params_set(params, "SPH:resolution_eta", "1.2", NULL, &error));
  OK(dun_params_set(params, "SPH:kernel", physics->kernel, NULL, &error));
  OK(dun_sph_read(params, AXES, &sph, &error));
  const double h = 0.3, dr = 1e-4, sphere[] = {2, 2 * M_PI, 4 * M_PI};
  double mass = 0, variance = 0, worst = 0;
  for (int k = 0; k < 10000; k++) {
    const double r = (k + 0.5) * dr, shell = sphere[AXES - 1] * pow(r, AXES - 1) * dr;
    mass += shell * dun_kernel_w(&sph.kernel, r, h);
    variance += shell * dun_kernel_w(&sph.kernel, r, h) * r * r / AXES;
    worst = fmax(worst, fabs(dun_kernel_dw_dr(&sph.kernel, r, h) - kernel_slope(r, h)));
  }
  ck_assert_double_eq_tol(mass, 1, 1e-5);
  ck_assert_double_eq_tol(2 * sqrt(variance), h, 1e-5);
  ck_assert_double_lt(worst, 1e-5 * kernel(0, h) / h);
  dun_params_free(params);
}
END_TEST

static const struct dun_sim_options unit_box = {.box = {1, 1, 1}, .periodic = true};

/* One step of both clouds gives every one of the first `count` particles the same `column`. */
static void expect_same(struct cloud clouds[2], struct dun_sim_options options, size_t count,
                        const char *column, double tolerance) {
  struct trial trials[2];
  const float *values[2];
  for (int k = 0; k < 2; k++) {
    trials[k] = start_trial(&clouds[k], options, &dun_sph_minimal, 2);
    OK(dun_sim_step(trials[k].sim, NULL, &error));
    values[k] = fetch(&trials[k], column);
  }
  for (size_t i = 0; i < count; i++)
    expect(column, i, values[1][i], values[0][i], tolerance * values[0][i]);
  for (int k = 0; k < 2; k++) end_trial(&trials[k]);
}

START_TEST(a_tiny_clump_is_the_same_anywhere) {
  enum { CLUMP = 1500 };
  const double places[2][3] = {{0, 0, 0}, {0.9123, 0.7456, 0.8789}};
  struct dun_sim_options options = unit_box;
  struct cloud clouds[2];
  options.isa = usable_isa(_i);
  options.time_end = 1e-6;
  for (int k = 0; k < 2; k++) {
    seed(7);
    clouds[k] = make_cloud(CLUMP + 500);
    for (size_t i = 0; i < clouds[k].count; i++)
      for (int d = 0; d < 3; d++)
        clouds[k].x[i][d] = places[k][d] + (i < CLUMP ? 1e-7 : 1) * (random_unit() - 0.5);
  }
  /* Each h is solved to 1e-4, from first guesses that differ. */
  expect_same(clouds, options, CLUMP, "rho", 6e-4);
  for (int k = 0; k < 2; k++) {
    struct trial trial = start_trial(&clouds[k], options, &dun_sph_minimal, 2);
    OK(dun_sim_step(trial.sim, NULL, &error));
    struct brute all = {fetch(&trial, "Coordinates"),
                        clouds[k].v,
                        clouds[k].mass,
                        clouds[k].u,
                        .h = fetch(&trial, "h"),
                        .rho = fetch(&trial, "rho"),
                        .grad_h = fetch(&trial, "grad_h"),
                        .balsara = fetch(&trial, "balsara")};
    for (size_t i = 0; i < CLUMP; i++) check_density(all, &options, clouds[k].count, i);
    end_trial(&trial);
    dun_table_clear(&clouds[k].table);
  }
}
END_TEST

START_TEST(half_a_box_along_nothing_changes) {
  struct cloud clouds[2];
  for (int k = 0; k < 2; k++) {
    seed(8);
    clouds[k] = make_lattice(10, 0.3);
    for (size_t i = 0; i < clouds[k].count; i++)
      for (int d = 0; d < 3; d++) {
        clouds[k].v[i][d] =
            (float)(sin(2 * M_PI * clouds[k].x[i][0]) + 3 * sin(2 * M_PI * clouds[k].x[i][1]));
        clouds[k].h[i] = 0.12f;
      }
    for (size_t i = 0; i < 3 * clouds[k].count; i++) clouds[k].x[i / 3][i % 3] += 0.5 * k;
  }
  expect_same(clouds, unit_box, clouds[0].count, "rho", 1e-4);
  expect_same(clouds, unit_box, clouds[0].count, "balsara", 2e-2);
  for (int k = 0; k < 2; k++) dun_table_clear(&clouds[k].table);
}
END_TEST

START_TEST(any_first_guess_gives_the_same_h) {
  const float guesses[] = {0, 1e-9f, 0.02f, 0.4f, 10};
  struct cloud clouds[2] = {make_lattice(8, 0), make_lattice(8, 0)};
  for (size_t i = 0; i < clouds[0].count; i++) {
    clouds[0].h[i] = (float)(ETA / 8);
    clouds[1].h[i] = guesses[_i];
  }
  expect_same(clouds, unit_box, clouds[0].count, "h", 2e-4);
  for (int k = 0; k < 2; k++) dun_table_clear(&clouds[k].table);
}
END_TEST

START_TEST(twins_and_piles_are_neighbours) {
  const size_t copies = _i ? 1000 : 1;
  struct cloud lattice = make_lattice(8, 0), cloud = make_cloud(lattice.count + copies);
  for (size_t k = 0; k < cloud.count; k++)
    memcpy(cloud.x[k], lattice.x[k < lattice.count ? k : 0], sizeof *cloud.x);
  struct trial trial = start_trial(&cloud, unit_box, &dun_sph_minimal, 2);
  if (copies == 1) step_and_check(&trial);
  for (int step = 0; step < 3; step++) OK(dun_sim_step(trial.sim, NULL, &error));
  const float *rho = fetch(&trial, "rho");
  ck_assert_float_gt(rho[0], 1.1f * rho[300]);
  if (copies == 1) ck_assert_float_eq_tol(rho[0], rho[lattice.count], 6e-4f * rho[0]);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
  dun_table_clear(&lattice.table);
}
END_TEST

/* A periodic box makes up the number with images; in an open one h stops at a limit. */
START_TEST(too_few_particles) {
  const size_t counts[] = {0, 1, 2, 10};
  const struct dun_sim_options options = {.box = {1, 1, 1}, .periodic = _i % 2, .dt_max = 0.25};
  seed(9);
  struct cloud cloud = make_cloud(counts[_i / 2]);
  for (size_t k = 0; k < 3 * cloud.count; k++) cloud.x[k / 3][k % 3] = random_unit();
  struct trial trial = start_trial(&cloud, options, &dun_sph_minimal, 2);
  if (options.periodic) step_and_check(&trial);
  while (!dun_sim_finished(trial.sim)) OK(dun_sim_step(trial.sim, NULL, &error));
  const float *h = fetch(&trial, "h");
  for (size_t k = 0; k < cloud.count; k++) ck_assert(h[k] > 0.1f && h[k] < 4);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

START_TEST(a_far_particle_beside_a_dense_ball) {
  seed(10);
  struct cloud cloud = make_cloud(1000);
  for (size_t k = 3; k < 3 * cloud.count; k++) cloud.x[k / 3][k % 3] = 0.5 + 0.01 * random_normal();
  struct trial trial = start_trial(
      &cloud, (struct dun_sim_options){.box = {1, 1, 1}, .periodic = _i}, &dun_sph_minimal, 2);
  step_and_check(&trial);
  ck_assert_float_gt(*(float *)fetch(&trial, "h"), 0.4f);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

Suite *sph_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("sph", &tests);
  TCase *long_tests = add_long_tests(suite);
  add_sampled_tests(tests, long_tests, clustered_gas_matches_brute_force,
                    2 * LOOP_OVER(spaces) * usable_isas(), 7);
  add_sampled_tests(tests, long_tests, so_does_every_kernel_in_every_dimension,
                    2 * LOOP_OVER(choices) - 2, 3);
  tcase_add_loop_test(tests, the_kernel_that_modules_get_is_normalised, 0, LOOP_OVER(choices));
  tcase_add_loop_test(tests, a_tiny_clump_is_the_same_anywhere, 0, usable_isas());
  tcase_add_test(tests, half_a_box_along_nothing_changes);
  tcase_add_loop_test(tests, any_first_guess_gives_the_same_h, 0, 5);
  tcase_add_loop_test(tests, twins_and_piles_are_neighbours, 0, 2);
  tcase_add_loop_test(tests, too_few_particles, 0, 8);
  tcase_add_loop_test(tests, a_far_particle_beside_a_dense_ball, 0, 2);
  return suite;
}
