/* The examples, each against an exact solution, and then together. */
#include "tests/apps/shell.h"
#include "tests/suites.h"

#include <dunlin/sph.h>

extern const struct dun_module conduction_module, cooling_module, potential_module, spheres_module;

static double total(struct trial *trial, const char *name) {
  double sum;
  OK(dun_sim_total(trial->sim, name, &sum, &error));
  return sum;
}

static double kinetic_energy(struct trial *trial) {
  struct dun_moments moments;
  OK(dun_sim_moments(trial->sim, &moments, &error));
  return moments.kinetic_energy;
}

/* A ripple in u decays as exp(-kappa k^2 t / rho). The gas is too cold to move in that time. */
START_TEST(a_ripple_of_heat_decays) {
  const size_t sides[] = {128, 48, 24};
  const struct dun_sim_options options = {
      .box = {1, 1, 1}, .periodic = true, .dimensions = _i + 1, .time_end = 0.01};
  struct cloud cloud = make_grid(sides[_i], _i + 1, 0);
  for (size_t k = 0; k < cloud.count; k++) {
    cloud.u[k] = (float)(1e-6 * (2 + sin(2 * M_PI * cloud.x[k][0])));
    cloud.mass[k] *= 2;
  }
  SETTINGS("Conduction:kappa", "5", "SPH:kernel", "wendland-c4", "SPH:resolution_eta", "1.5");
  trial_modules[0] = &conduction_module;
  struct trial trial = start_trial(&cloud, options, &dun_sph_minimal, 2);
  finish_trial(&trial);
  const float *u = fetch(&trial, "u");
  const double left = exp(-5 * 4 * M_PI * M_PI * 0.01 / 2);
  double worst = 0;
  for (size_t k = 0; k < cloud.count; k++)
    worst = fmax(worst, fabs(1e6 * u[k] - 2 - left * sin(2 * M_PI * cloud.x[k][0])));
  ck_assert_double_lt(worst, 0.02 * left);
  ck_assert_double_eq_tol(total(&trial, "internal_energy"), 4e-6, 1e-10);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

/* In uniform gas sqrt(u) falls at the rate lambda rho / 2, until u reaches the floor. Sound alone
 * would allow a step as long as the run. */
START_TEST(bremsstrahlung_cools_on_time) {
  const struct dun_sim_options options = {
      .box = {1, 1, 1}, .periodic = true, .time_end = _i ? 3e-3 : 1e-3};
  struct cloud cloud = make_lattice(6, 0);
  SETTINGS("Cooling:lambda", "1000", "Cooling:step_share", "0.02");
  trial_modules[0] = &cooling_module;
  struct trial trial = start_trial(&cloud, options, &dun_sph_sphenix, 2);
  finish_trial(&trial);
  const double rho = *(float *)fetch(&trial, "rho"), u = *(float *)fetch(&trial, "u");
  const double wanted = _i ? 1e-4 : pow(1 - rho / 2, 2);
  ck_assert_double_eq_tol(u, wanted, 1e-3 * wanted);
  ck_assert_double_eq_tol(total(&trial, "radiated_energy"), 1 - u, 1e-5);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

/* Orbits of eccentricity 0 to 0.7 that start at their furthest, against Kepler's equation. */
START_TEST(planets_keep_to_keplers_orbits) {
  const struct dun_sim_options options = {.time_end = 4};
  struct cloud cloud = make_cloud(8);
  for (size_t k = 0; k < cloud.count; k++) {
    const double e = 0.1 * (double)k;
    memcpy(cloud.x[k], (double[]){1 + (1 + e), 2, 3}, sizeof *cloud.x);
    cloud.v[k][1] = (float)sqrt(4 * (1 - e) / (1 + e));
  }
  SETTINGS("Potential:GM", "4", "Potential:centre", "[1, 2, 3]", "Potential:step_share", "0.005");
  struct trial trial = start_trial(&cloud, options, &potential_module, 1);
  finish_trial(&trial);
  double(*x)[3] = fetch(&trial, "Coordinates");
  for (size_t k = 0; k < cloud.count; k++) {
    const double e = 0.1 * (double)k;
    double anomaly = 0;
    for (int round = 0; round < 200; round++) anomaly = 2 * 4 - e * sin(anomaly);
    ck_assert_double_eq_tol(x[k][0], 1 + cos(anomaly) + e, 5e-4);
    ck_assert_double_eq_tol(x[k][1], 2 + sqrt(1 - e * e) * sin(anomaly), 5e-4);
  }
  ck_assert_double_eq_tol(kinetic_energy(&trial) + total(&trial, "potential_energy"), -16, 2e-3);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

/* Masses 1 and 3 meet across the box's edge at t = 1/4, and touch for half a period of the spring.
 * They part as after any elastic collision. */
START_TEST(two_spheres_bounce) {
  const struct dun_sim_options options = {.box = {10, 10, 10}, .periodic = true, .time_end = 1};
  struct cloud cloud = make_cloud(2);
  cloud.x[0][0] = 9, cloud.v[0][0] = 2;
  cloud.x[1][0] = 0.5, cloud.mass[1] = 3;
  struct trial trial = start_trial(&cloud, options, &spheres_module, 1);
  finish_trial(&trial);
  double(*x)[3] = fetch(&trial, "Coordinates");
  float(*v)[3] = fetch(&trial, "v");
  const double touch = M_PI * sqrt(0.75 / 1000), after = 0.75 - touch;
  ck_assert_double_eq_tol(v[0][0], -1, 1e-3);
  ck_assert_double_eq_tol(v[1][0], 1, 1e-3);
  ck_assert_double_eq_tol(x[0][0], 9.5 + 0.5 * touch - after, 1e-3);
  ck_assert_double_eq_tol(x[1][0], 0.5 + 0.5 * touch + after, 1e-3);
  end_trial(&trial);
  dun_table_clear(&cloud.table);
}
END_TEST

START_TEST(the_programs_get_their_answers) {
  SUCCEEDS("\"$DUNLIN_BUILD/examples/cholesky\"");
  ck_assert_double_lt(strtod(strstr(out, "errors is ") + strlen("errors is "), NULL), 1e-8);
  SUCCEEDS("\"$DUNLIN_BUILD/examples/bounce\"");
  const double kinetic = strtod(out + strlen("kinetic energy "), NULL);
  ck_assert(kinetic > 1300 && kinetic < 1490); /* the rest is in the contacts */
}
END_TEST

#define MODULES                                                                                    \
  "-m \"$DUNLIN_BUILD/examples/potential.so\" -m \"$DUNLIN_BUILD/examples/cooling.so\" "           \
  "-m \"$DUNLIN_BUILD/examples/conduction.so\" -P Cooling:lambda:1 -P Potential:GM:0.3 "           \
  "-P Potential:centre:0.5,0.5,0.5 -P Potential:softening:0.1 -P TimeIntegration:dt_max:0.01 "     \
  "-P TimeIntegration:time_end:0.25 -P Snapshots:delta_time:1 "

static double all_energy(int row) {
  double sum = 0;
  for (int column = 13; column <= 16; column++) sum += log_value("statistics.txt", row, column);
  return sum;
}

START_TEST(three_modules_keep_the_energy_between_them) {
  SUCCEEDS("ready wave --size 12 && dunlin run wave.yml " MODULES "--graph step.dot %s",
           _i ? "--check -n 6" : "");
  ck_assert_msg(!strstr(err, "warning"), "%s", err);
  if (_i) ck_assert_ptr_nonnull(strstr(out, "The check found no fault"));
  if (!_i)
    ck_assert(fabs(log_value("statistics.txt", -1, 16) - 0.25) < 0.02 &&
              log_value("statistics.txt", -1, 15) < log_value("statistics.txt", 0, 15) - 0.05);
  ck_assert_double_eq_tol(all_energy(-1), all_energy(0), 1e-3);
  const char *graph = read_text("step.dot"), *density = strstr(graph, "density (SPHENIX)");
  ck_assert(density && strstr(density, "conduct (conduction)") && strstr(density, "attract"));
}
END_TEST

/* Snapshots are in the order of the cells, and within one in that of the ranks. */
static double *by_id(const char *path, const char *name, size_t *count) {
  size_t rows;
  double *ids = read_dataset(path, "PartType0/ParticleIDs", &rows);
  double *values = read_dataset(path, name, count), *sorted = allocate(*count, sizeof *sorted);
  const size_t width = *count / rows;
  for (size_t k = 0; k < *count; k++)
    sorted[((size_t)ids[k / width] - 1) * width + k % width] = values[k];
  free(ids), free(values);
  return sorted;
}

START_TEST(their_columns_migrate_and_give_the_same_bits) {
  const char *const names[] = {"PartType0/RadiatedEnergies", "PartType0/ConductionRates",
                               "PartType0/ViscosityParameters", "PartType0/Coordinates"};
  const char *run = "run wave.yml --reproducible -t 1 -P Scheduler:cell_size:64 " MODULES;
  SUCCEEDS("ready wave --size %d && dunlin %s -P Snapshots:subdir:one", _i ? 8 : 12, run);
  SUCCEEDS("on 3 %s --timings t.json -P DomainDecomposition:trigger:5 %s", run,
           _i ? "--check" : "");
  ck_assert_double_gt(timing("t.json", "moved"), 0);
  for (size_t k = 0; k < COUNT(names); k++) {
    size_t counts[2];
    double *one = by_id("one/wave_0001.hdf5", names[k], counts);
    double *three = by_id("wave_0001.hdf5", names[k], counts + 1);
    ck_assert(counts[0] == counts[1] && one[5] != one[6]);
    ck_assert_msg(!memcmp(one, three, counts[0] * sizeof *one), "%s differs", names[k]);
    free(one), free(three);
  }
}
END_TEST

START_TEST(spheres_run_without_sph) {
  SUCCEEDS("ready wave --size 8 && dunlin run wave.yml -P SPH:scheme:none -P "
           "Spheres:diameter:0.14 "
           "-P Spheres:stiffness:10 -P Potential:GM:0.01 -P Potential:centre:0.5,0.5,0.5 -P "
           "Potential:softening:0.2 "
           "-m \"$DUNLIN_BUILD/examples/spheres.so\" -m \"$DUNLIN_BUILD/examples/potential.so\"");
  ck_assert_msg(!*err, "%s", err);
  ck_assert_double_eq_tol(all_energy(-1) / all_energy(0), 1, 1e-3);
  ck_assert_double_gt(
      fabs(log_value("statistics.txt", -1, 13) / log_value("statistics.txt", 0, 13) - 1), 0.1);
}
END_TEST

START_TEST(a_table_starts_a_run) {
  write_text("two.csv", "x,y,z,vx,vy,vz,mass\n1,5,5,2,0,0,1\n2.5,5,5,0,0,0,3\n");
  SUCCEEDS("ready wave --size 4 && dunlin run wave.yml -P SPH:scheme:none -P "
           "InitialConditions:file_name:two.csv "
           "-P InitialConditions:box_size:10 -P TimeIntegration:time_end:1 -P "
           "Snapshots:delta_time:1 -m \"$DUNLIN_BUILD/examples/spheres.so\"");
  size_t count;
  double *v = by_id("wave_0001.hdf5", "PartType0/Velocities", &count);
  ck_assert(count == 6 && fabs(v[0] + 1) < 1e-3 && fabs(v[3] - 1) < 1e-3);
  free(v);
}
END_TEST

Suite *examples_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("examples", &tests);
  tcase_add_checked_fixture(tests, enter_scratch_folder, leave_scratch_folder);
  tcase_add_loop_test(tests, a_ripple_of_heat_decays, 0, 1);
  tcase_add_loop_test(tests, bremsstrahlung_cools_on_time, 0, 1);
  tcase_add_test(tests, planets_keep_to_keplers_orbits);
  tcase_add_test(tests, two_spheres_bounce);
  tcase_add_loop_test(tests, three_modules_keep_the_energy_between_them, 1, 2);
  tcase_add_test(tests, spheres_run_without_sph);
  tcase_add_test(tests, a_table_starts_a_run);
  tests = add_long_tests(suite);
  tcase_add_checked_fixture(tests, enter_scratch_folder, leave_scratch_folder);
  tcase_add_loop_test(tests, a_ripple_of_heat_decays, 1, 3);
  tcase_add_loop_test(tests, bremsstrahlung_cools_on_time, 1, 2);
  tcase_add_test(tests, the_programs_get_their_answers);
  tcase_add_loop_test(tests, three_modules_keep_the_energy_between_them, 0, 1);
  if (HAVE_MPI) tcase_add_loop_test(tests, their_columns_migrate_and_give_the_same_bits, 0, 2);
  return suite;
}
