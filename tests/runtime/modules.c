/* Mistakes in a module, in the options or in the particles are refused by name. */
#include "tests/suites.h"
#include "tests/support.h"

struct view {
  float mass, a, h, heat, stranger;
  struct dun_vec v;
};

#define IDLE_STAGE(NAME, reads, writes)                                                            \
  DUN_INLINE void NAME(struct view *p, float dt, const void *params) {                             \
    (void)p, (void)dt, (void)params;                                                               \
  }                                                                                                \
  DUN_PARTICLE_STAGE(NAME, view, DUN_UPDATE, reads, writes)

IDLE_STAGE(unknown, DUN_READS(stranger), DUN_WRITES(heat));
IDLE_STAGE(narrow, DUN_READS(a), DUN_WRITES(heat));
IDLE_STAGE(pushy, DUN_READS(v), DUN_WRITES(v));
IDLE_STAGE(swollen, DUN_READS(h), DUN_WRITES(h));
IDLE_STAGE(forgetful, DUN_READS(mass), DUN_WRITES(heat));

struct racy_sums {
  float heat;
};

DUN_INLINE void racy_pair(struct racy_sums *sums, const struct view *i, const struct view *j,
                          struct dun_pair pair, const void *params) {
  (void)i, (void)pair, (void)params;
  sums->heat += j->heat;
}

DUN_INLINE void racy_finish(struct view *i, const struct racy_sums *sums, const void *params) {
  (void)params;
  i->heat = sums->heat;
}

DUN_LOOP_STAGE(racy, view, DUN_GATHER, DUN_READS(h), DUN_NEIGHBOURS(heat), DUN_WRITES(heat));

static dun_status try_step(const struct dun_sim_options *options, const struct dun_module *module,
                           struct cloud *cloud) {
  struct dun_pool *pool = make_pool(1);
  struct dun_sim *sim;
  dun_status status = dun_sim_create(pool, options, &sim, &error);
  if (!status && module) status = dun_sim_add_module(sim, module, NULL, &error);
  if (!status) status = dun_sim_load(sim, &cloud->table, &error);
  if (!status) status = dun_sim_step(sim, NULL, &error);
  dun_sim_free(sim);
  dun_pool_free(pool);
  dun_table_clear(&cloud->table);
  return status;
}

static const struct dun_sim_options plain = {.time_end = 1};

static const struct {
  const struct dun_stage *stage;
  const char *column, *words;
  dun_status status;
} faults[] = {
    {&unknown_stage, "heat", "stage unknown uses column stranger, which no module", DUN_INVALID},
    {&narrow_stage, "heat", "member a as a struct dun_vec", DUN_INVALID},
    {&pushy_stage, "heat", "writes v, which only a kick", DUN_INVALID},
    {&swollen_stage, "heat", "stage swollen writes h", DUN_INVALID},
    {&racy_stage, "heat", "writes heat while its neighbours read it", DUN_INVALID},
    {NULL, "mass", "faulty declares column mass, which the engine already has", DUN_INVALID},
    {&forgetful_stage, "heat", "heat of particle 1 is not finite", DUN_NUMERIC},
};

START_TEST(faulty_modules) {
  const struct dun_column columns[] = {{.name = faults[_i].column}, {0}};
  const struct dun_stage *const stages[] = {faults[_i].stage, NULL};
  const struct dun_module module = {.name = "faulty", .columns = columns, .stages = stages};
  struct cloud cloud = make_cloud(1);
  FAILS(try_step(&plain, &module, &cloud), faults[_i].status, faults[_i].words);
}
END_TEST

static const struct {
  struct dun_sim_options options;
  const char *words;
} bad_options[] = {
    {{.time_begin = 2, .time_end = 1}, "time_end"},
    {{.time_end = 1, .periodic = true, .box = {1, 0, 1}}, "the box is 1 x 0 x 1"},
    {{.time_end = 1, .dt_min = 0.2, .dt_max = 0.1}, "dt_min"},
    {{.time_end = 1, .dt_max = 1e-30}, "shortest step"},
    {{.time_end = 1, .cell_size = 3}, "cell_size"},
    {{.time_end = 1, .isa = "mmx"}, "isa is \"mmx\""},
};

START_TEST(faulty_options) {
  struct cloud cloud = make_cloud(1);
  FAILS(try_step(&bad_options[_i].options, NULL, &cloud), DUN_INVALID, bad_options[_i].words);
}
END_TEST

START_TEST(faulty_particles) {
  const char *const words[] = {
      "Coordinates has nan in row 17", "Velocities has inf in row 3", "Masses has -1 in row 19",
      "Masses has 0 in row 0",         "Masses is missing",           "Coordinates has 2 columns"};
  struct cloud cloud = make_cloud(20);
  if (_i == 0) cloud.x[17][2] = NAN;
  if (_i == 1) cloud.v[3][1] = INFINITY;
  if (_i == 2) cloud.mass[19] = -1;
  if (_i == 3) cloud.mass[0] = 0;
  if (_i == 4) dun_table_find(&cloud.table, "Masses")->name[0] = 'B';
  if (_i == 5) dun_table_find(&cloud.table, "Coordinates")->width = 2;
  FAILS(try_step(&plain, NULL, &cloud), DUN_INVALID, words[_i]);
}
END_TEST

Suite *modules_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("modules", &tests);
  tcase_add_loop_test(tests, faulty_modules, 0, LOOP_OVER(faults));
  tcase_add_loop_test(tests, faulty_options, 0, LOOP_OVER(bad_options));
  tcase_add_loop_test(tests, faulty_particles, 0, 6);
  return suite;
}
