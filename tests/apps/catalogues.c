/* dunlin halos and dunlin run --halos, from end to end. */
#include "tests/apps/shell.h"
#include "tests/mocks.h"
#include "tests/suites.h"

#define UNITS "--length-unit 1000 --mass-unit 1e10 --velocity-unit 1"
#define HALOS "halos all.csv --box 20 --hubble 0.7 --omega-m 0.3 " UNITS

static void write_universe(void) {
  struct mock mock = make_universe();
  FILE *all = fopen("all.csv", "w");
  ck_assert_ptr_nonnull(all);
  fputs("x,y,z,vx,vy,vz,mass\n", all);
  for (const struct mock_particle *p = mock.particles; p < mock.particles + mock.count; p++)
    fprintf(all, "%f,%f,%f,%f,%f,%f,1\n", p->x[0], p->x[1], p->x[2], p->v[0], p->v[1], p->v[2]);
  fclose(all);
  free(mock.particles);
}

static double first_of(const char *path, const char *name) {
  size_t count;
  double *values = read_dataset(path, name, &count);
  ck_assert_uint_gt(count, 0);
  const double first = values[0];
  free(values);
  return first;
}

START_TEST(a_configuration_sets_units_and_lists_the_rest) {
  write_universe();
  SUCCEEDS("dunlin " HALOS " --redshift 1 -o a");
  write_text("a.cfg",
             "#a comment\r\nLength_unit_to_kpc=5\r\nLength_unit_to_kpc=1 #the last counts\r\n"
             "Comoving_units=1\r\nSnapshot_value=7\r\nMinimum_halo_size=35\r\n"
             "Aperture_values_in_kpc=10,100,\r\n");
  SUCCEEDS("dunlin " HALOS " --redshift 1 -o b -C a.cfg");
  ck_assert_msg(strstr(err, "does not act on Aperture_values_in_kpc\n"), "%s", err);
  const struct {
    const char *name;
    double factor;
  } scales[] = {{"R_200crit", 1400}, {"Xc", 1400}, {"Mass_tot", 0.7}, {"Vmax", 1}, {"npart", 1}};
  for (size_t k = 0; k < COUNT(scales); k++)
    ck_assert_double_eq_tol(first_of("b.properties", scales[k].name) /
                                first_of("a.properties", scales[k].name) / scales[k].factor,
                            1, 1e-12);
  ck_assert_double_eq(first_of("b.properties", "ID"), 7e12 + 1);
  ck_assert_double_eq_tol(first_of("a.properties", "Xcminpot"), 5, 0.02);
}
END_TEST

START_TEST(no_haloes_give_empty_files) {
  write_text("all.csv", "x,y,z,vx,vy,vz,mass\n1,2,3,0,0,0,1\n");
  SUCCEEDS("dunlin " HALOS " -o a");
  size_t count;
  free(read_dataset("a.catalog_particles.unbound", "Particle_IDs", &count));
  ck_assert(!count && first_of("a.properties", "Total_num_of_groups") == 0);
}
END_TEST

START_TEST(ranks_write_one_set_of_files_or_several) {
  write_universe();
  SUCCEEDS("dunlin " HALOS " -o a && on 3 " HALOS " -o b && on 4 " HALOS " -o c --files 2");
  static const char *const arrays[][2] = {{"properties", "Vmax"},
                                          {"hierarchy", "Parent_halo_ID"},
                                          {"catalog_groups", "Group_Size"},
                                          {"catalog_particles", "Particle_IDs"}};
  for (size_t a = 0; a < COUNT(arrays); a++) {
    static const char *const names[][2] = {{"a", ""}, {"b", ""}, {"c", ".0"}, {"c", ".1"}};
    double *values[4];
    size_t counts[4];
    for (size_t k = 0; k < 4; k++) {
      char path[64];
      snprintf(path, sizeof path, "%s.%s%s", names[k][0], arrays[a][0], names[k][1]);
      values[k] = read_dataset(path, arrays[a][1], &counts[k]);
    }
    ck_assert(counts[1] == counts[0] && counts[2] + counts[3] == counts[0] && counts[3]);
    ck_assert_mem_eq(values[1], values[0], 8 * counts[0]);
    ck_assert_mem_eq(values[2], values[0], 8 * counts[2]);
    ck_assert_mem_eq(values[3], values[0] + counts[2], 8 * counts[3]);
    for (size_t k = 0; k < 4; k++) free(values[k]);
  }
  ck_assert_double_eq(first_of("c.catalog_groups.1", "Offset"), 0);
}
END_TEST

START_TEST(a_run_finds_the_haloes_of_its_snapshot) {
  SUCCEEDS("dunlin init clumps --size 24 && dunlin run clumps.yml -n 2 --halos && "
           "dunlin halos clumps_0001.hdf5 --type 0 -o after");
  static const char *const names[] = {"npart", "Mass_200crit", "Vmax", "Total_num_of_groups"};
  for (size_t k = 0; k < COUNT(names); k++)
    ck_assert_double_eq_tol(first_of("halos_0001.properties", names[k]) /
                                first_of("after.properties", names[k]),
                            1, 1e-9);
  ck_assert_double_eq(first_of("halos_0001.properties", "ID"), 1e12 + 1);
}
END_TEST

static const struct refusal refusals[] = {
    {"dunlin " HALOS, 2, "-o BASE is missing"},
    {"dunlin halos all.csv --box 20 -o a", 1, "--length-unit KPC"},
    {"dunlin halos all.csv -o a " UNITS, 1, "--hubble and --omega-m, or a --box"},
    {"printf 'x,y,z,mass\\n1,2,3,4' >all.csv; dunlin " HALOS " -o a", 1, "--velocities FILE"},
    {"printf 'x,y,z,vx,vy,vz\\n1,2,3,4,5,6' >all.csv; dunlin " HALOS " -o a", 1, "--mass M"},
    {"echo Minimum_size=few | dunlin " HALOS " -o a -C /dev/stdin", 1, "Minimum_size"},
    {"echo Particle_search_type=3 | dunlin " HALOS " -o a -C /dev/stdin", 1,
     "searches dark matter"},
    {"dunlin " HALOS " -o a -C absent.cfg", 1, "absent.cfg"},
};

START_TEST(bad_input_names_its_remedy_and_leaves_nothing) {
  write_text("all.csv", "x,y,z,vx,vy,vz,mass\n1,2,3,0,0,0,1\n");
  expect_refusal("", refusals[_i]);
  ck_assert_uint_eq(count_files(), 1);
}
END_TEST

Suite *catalogues_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("catalogues", &tests);
  tcase_add_checked_fixture(tests, enter_scratch_folder, leave_scratch_folder);
  tcase_add_test(tests, a_configuration_sets_units_and_lists_the_rest);
  tcase_add_test(tests, no_haloes_give_empty_files);
  if (HAVE_MPI) tcase_add_test(tests, ranks_write_one_set_of_files_or_several);
  tcase_add_test(tests, a_run_finds_the_haloes_of_its_snapshot);
  tcase_add_loop_test(tests, bad_input_names_its_remedy_and_leaves_nothing, 0, LOOP_OVER(refusals));
  return suite;
}
