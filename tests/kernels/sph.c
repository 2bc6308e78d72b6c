/* Densities and forces against the published equations, summed by brute force in doubles. */
#include "tests/suites.h"
#include "tests/support.h"

#include <dunlin/sph.h>

#define SUPPORT 1.825742
#define ETA 1.2348
#define GAMMA (5.0 / 3)

static double kernel(double r, double h) {
  const double reach = SUPPORT * h, q = r / reach;
  const double f = q < 0.5 ? 3 * q * q * q - 3 * q * q + 0.5 : q < 1 ? pow(1 - q, 3) : 0;
  return 16 / M_PI * f / pow(reach, 3);
}

static double kernel_slope(double r, double h) {
  const double reach = SUPPORT * h, q = r / reach;
  return 16 / M_PI * (q < 0.5 ? 9 * q * q - 6 * q : q < 1 ? -3 * pow(1 - q, 2) : 0) / pow(reach, 4);
}

/* The particles as the loops saw them, and one particle's sums. */
struct brute {
  double (*x)[3];
  float (*v)[3], *mass, *u, *h, *rho, *grad_h, *balsara;
  double density, number, density_dh, number_dh, divergence, curl[3];
  double a[3], du_dt, dh_dt, signal;
  double a_size, du_size, dh_size; /* sums of the terms' sizes */
};

static void add_density(void *data, size_t i, size_t j, const double dx[3], double r) {
  struct brute *b = data;
  const double w = kernel(r, b->h[i]), slope = kernel_slope(r, b->h[i]);
  b->density += b->mass[j] * w;
  b->number += w;
  b->density_dh -= b->mass[j] * (3 * w + r * slope) / b->h[i];
  b->number_dh -= (3 * w + r * slope) / b->h[i];
  for (int d = 0; d < 3 && r > 0; d++) {
    const int e = (d + 1) % 3, f = (d + 2) % 3;
    b->divergence -= b->mass[j] * slope * (b->v[i][d] - b->v[j][d]) * dx[d] / r;
    b->curl[d] += b->mass[j] * slope *
                  ((b->v[i][e] - b->v[j][e]) * dx[f] - (b->v[i][f] - b->v[j][f]) * dx[e]) / r;
  }
}

static double sound_speed(const struct brute *b, size_t k) {
  return sqrt(GAMMA * (GAMMA - 1) * b->u[k]);
}

static void add_force(void *data, size_t i, size_t j, const double dx[3], double r) {
  struct brute *b = data;
  if (r >= SUPPORT * fmaxf(b->h[i], b->h[j]) || r == 0) return;
  double w = 0;
  for (int d = 0; d < 3; d++) w += (b->v[i][d] - b->v[j][d]) * dx[d] / r;
  const double g_i = (1 - (double)b->grad_h[i] / b->mass[j]) * kernel_slope(r, b->h[i]);
  const double g_j = (1 - (double)b->grad_h[j] / b->mass[i]) * kernel_slope(r, b->h[j]);
  const double mu = fmin(w, 0), signal = sound_speed(b, i) + sound_speed(b, j) - 3 * mu;
  const double pi =
      -0.5 * 0.8 * (b->balsara[i] + b->balsara[j]) * signal * mu / (b->rho[i] + b->rho[j]);
  const double a_i = (GAMMA - 1) * b->u[i] / b->rho[i] * g_i,
               a_j = (GAMMA - 1) * b->u[j] / b->rho[j] * g_j;
  const double q = pi * (g_i + g_j) / 2, m = b->mass[j];
  for (int d = 0; d < 3; d++) b->a[d] -= m * (a_i + a_j + q) * dx[d] / r;
  b->du_dt += m * (a_i + q / 2) * w;
  b->dh_dt -= b->h[i] / 3 * m / b->rho[j] * g_i * w;
  b->signal = fmax(b->signal, signal);
  b->a_size += m * (fabs(a_i) + fabs(a_j) + fabs(q));
  b->du_size += m * (fabs(a_i) + fabs(q)) * signal;
  b->dh_size += b->h[i] * m / b->rho[j] * fabs(g_i) * signal;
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
  const double slope = pow(h, 3) * (b.number_dh + 3 * b.number / h);
  expect("h", i, (b.number * pow(h, 3) - pow(ETA, 3)) / slope, 0, 1.1e-4 * h);
  const double k = h / (3 * b.number), grad_h = k * b.density_dh / (1 + k * b.number_dh);
  expect("grad_h", i, b.grad_h[i], grad_h, 2e-4 * (fabs(grad_h) + b.mass[i]));
  const double divergence = fabs(b.divergence) / b.density;
  const double curl = hypot(hypot(b.curl[0], b.curl[1]), b.curl[2]) / b.density;
  const double all = divergence + curl + 1e-4 * sound_speed(&b, i) / h;
  expect("balsara", i, b.balsara[i], divergence / all, 2e-4);
}

/* Takes a step, and checks every particle that it updates. Returns how many those were. */
static size_t step_and_check(struct trial *trial) {
  const struct dun_sim_options *space = dun_sim_options(trial->sim);
  const size_t count = dun_sim_count(trial->sim);
  struct dun_step_report report;
  OK(dun_sim_view(trial->sim, dun_sim_next_time(trial->sim), &error));
  const int64_t *bins = fetch(trial, "TimeBins");
  struct brute all = {.v = fetch(trial, "v"), .u = fetch(trial, "u"), .mass = fetch(trial, "mass")};
  OK(dun_sim_step(trial->sim, &report, &error));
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
  }
  return report.updated;
}

static const struct dun_sim_options spaces[] = {
    {.box = {1, 1, 1}, .periodic = true, .cell_size = 100},
    {.box = {2, 0.25, 0.6}, .periodic = true},
    {.box = {1, 1, 1}, .cell_size = 100},
    {.box = {1, 1, 1}, .periodic = true, .cell_size = 100, .pair_tasks = true},
};

START_TEST(clustered_gas_matches_brute_force) {
  struct dun_sim_options options = spaces[_i % LOOP_OVER(spaces)];
  options.isa = usable_isa(_i / LOOP_OVER(spaces));
  options.check = true;
  seed((uint64_t)_i % COUNT(spaces));
  struct cloud cloud = make_clustered(1200, options.box);
  struct trial trial = start_trial(&cloud, options, &dun_sph_minimal, 3);
  ck_assert_uint_eq(step_and_check(&trial), cloud.count);
  size_t updated = 0;
  for (int step = 0; step < 40; step++) OK(dun_sim_step(trial.sim, NULL, &error));
  for (int step = 0; step < 4; step++) updated += step_and_check(&trial);
  ck_assert(updated > 20 && updated < 2 * cloud.count);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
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
  tcase_add_loop_test(tests, clustered_gas_matches_brute_force, 0,
                      LOOP_OVER(spaces) * usable_isas());
  tcase_add_loop_test(tests, a_tiny_clump_is_the_same_anywhere, 0, usable_isas());
  tcase_add_test(tests, half_a_box_along_nothing_changes);
  tcase_add_loop_test(tests, any_first_guess_gives_the_same_h, 0, 5);
  tcase_add_loop_test(tests, twins_and_piles_are_neighbours, 0, 2);
  tcase_add_loop_test(tests, too_few_particles, 0, 8);
  tcase_add_loop_test(tests, a_far_particle_beside_a_dense_ball, 0, 2);
  return suite;
}
