/* Mistakes in a module, in the options or in the particles are refused by name. */
#include "tests/suites.h"
#include "tests/support.h"

#include <dunlin/sph.h>

struct view {
  float mass, a, h, heat, cold, stranger, time;
  int h_rate;
  struct dun_vec v;
};

#define IDLE_STAGE(NAME, when, reads, writes)                                                      \
  DUN_INLINE void NAME(struct view *p, float dt, const void *params) {                             \
    (void)p, (void)dt, (void)params;                                                               \
  }                                                                                                \
  DUN_PARTICLE_STAGE(NAME, view, when, reads, writes)

IDLE_STAGE(unknown, DUN_UPDATE, DUN_READS(stranger), DUN_WRITES(heat));
IDLE_STAGE(narrow, DUN_UPDATE, DUN_READS(a), DUN_WRITES(heat));
IDLE_STAGE(whole, DUN_UPDATE, DUN_READS(h_rate), DUN_WRITES(heat));
IDLE_STAGE(pushy, DUN_UPDATE, DUN_READS(v), DUN_WRITES(v));
IDLE_STAGE(swollen, DUN_DRIFT, DUN_READS(h), DUN_WRITES(h));
IDLE_STAGE(travelling, DUN_KICK, DUN_READS(), DUN_WRITES(time));
IDLE_STAGE(warming, DUN_UPDATE, DUN_READS(cold), DUN_WRITES(heat));
IDLE_STAGE(chilling, DUN_UPDATE, DUN_READS(heat), DUN_WRITES(cold));
IDLE_STAGE(heating, DUN_UPDATE, DUN_READS(), DUN_WRITES(heat));
IDLE_STAGE(amending, DUN_UPDATE, DUN_READS(heat), DUN_WRITES(heat));
IDLE_STAGE(resetting, DUN_KICK, DUN_READS(), DUN_WRITES(heat));
IDLE_STAGE(kicking, DUN_KICK, DUN_READS(heat), DUN_WRITES(heat));
IDLE_STAGE(drifting, DUN_DRIFT, DUN_READS(heat), DUN_WRITES(heat));
IDLE_STAGE(hasty, DUN_START, DUN_READS(heat), DUN_WRITES());

DUN_INLINE void forgetful(struct view *p, float dt, const void *params) {
  (void)dt, (void)params;
  p->heat = p->cold;
}

DUN_PARTICLE_STAGE(forgetful, view, DUN_UPDATE, DUN_READS(mass), DUN_WRITES(heat));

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

static const struct dun_sim_options plain = {.time_end = 1};

#define HEAT                                                                                       \
  { .name = "heat" }
#define COLD                                                                                       \
  { .name = "cold" }

/* Of two modules, "first" and "second". */
static const struct {
  struct dun_column columns[2][2];
  const struct dun_stage *stages[2][2];
  const char *words;
} faults[] = {
    {{{HEAT}}, {{&unknown_stage}}, "first: stage unknown uses column stranger, which no module"},
    {{{HEAT}}, {{&narrow_stage}}, "member a as a struct dun_vec"},
    {{{HEAT}}, {{&whole_stage}}, "member h_rate as a float"},
    {{{{0}}}, {{&pushy_stage}}, "writes v, which only a kick"},
    {{{{0}}}, {{&swollen_stage}}, "stage swollen writes h"},
    {{{{0}}}, {{&travelling_stage}}, "stage travelling writes time, which is read only"},
    {{{HEAT}}, {{&racy_stage}}, "writes heat while its neighbours read it"},
    {{{{.name = "mass"}}}, {{0}}, "first declares column mass, which the engine already has"},
    {{{{.name = "p", .field = "Coordinates"}}},
     {{0}},
     "column Coordinates, which the engine already has"},
    {{{{.name = "p", .field = "A/B"}}}, {{0}}, "\"A/B\" cannot name a column"},
    {{{HEAT}, {HEAT}}, {{0}}, "second declares column heat, which first already has"},
    {{{HEAT}, {COLD}}, {{&warming_stage}}, "second declares column cold, which no stage writes"},
    {{{HEAT}, {{"cold", "Colds", .input = DUN_OPTIONAL}}},
     {{&warming_stage}, {&heating_stage}},
     "heat is set by both stage warming of first and stage heating of second"},
    {{{HEAT}, {COLD}},
     {{&warming_stage}, {&chilling_stage}},
     "cycle: warming of first needs cold from chilling; chilling of second needs heat from "
     "warming"},
    {{{HEAT}}, {{&heating_stage}, {&heating_stage}}, "second: stage heating is there twice"},
    {{{{"heat", .summed = true}}}, {{&amending_stage}}, "amends the sum heat, which no stage adds"},
    {{{{"heat", "Heats", .kicked = true, .input = DUN_OPTIONAL}}},
     {{0}},
     "no kick stage writes it"},
    {{{{"heat", .kicked = true}}}, {{&resetting_stage}}, "writes heat, so it must read it too"},
    {{{HEAT}}, {{&kicking_stage}, {&drifting_stage}}, "heat, so it must be declared kicked"},
    {{{HEAT}},
     {{&heating_stage}, {&hasty_stage}},
     "start stage hasty reads heat, which has no value"},
    {{{{"heat", .rate = "power"}}},
     {{0}},
     "column heat uses column power, which no module declares. There are: x, time, mass"},
    {{{{"heat", .rate = "v"}}}, {{0}}, "only one is a vector"},
};

START_TEST(faulty_modules) {
  const struct dun_module modules[] = {
      {DUN_MODULE_VERSION, "first", faults[_i].columns[0], .stages = faults[_i].stages[0]},
      {DUN_MODULE_VERSION, "second", faults[_i].columns[1], .stages = faults[_i].stages[1]}};
  struct cloud cloud = make_cloud(1);
  trial_modules[0] = &modules[1];
  FAILS(try_step(&plain, modules, &cloud), DUN_INVALID, faults[_i].words);
}
END_TEST

START_TEST(an_unnamed_member_is_no_number) {
  const struct dun_column columns[] = {HEAT, {0}};
  const struct dun_module module = {DUN_MODULE_VERSION, "faulty", columns,
                                    .stages = DUN_STAGES(forgetful)};
  struct cloud cloud = make_cloud(1);
  FAILS(try_step(&plain, &module, &cloud), DUN_NUMERIC,
        "heat of particle 1 is not finite after stage forgetful of faulty");
}
END_TEST

/* Compiled modules have these built in. If one changes, so must DUN_MODULE_VERSION. */
START_TEST(the_version_covers_the_layout) {
  const size_t found[] = {DUN_MODULE_VERSION,           sizeof(struct dun_batch),
                          sizeof(struct dun_stage),     sizeof(struct dun_column),
                          sizeof(struct dun_parameter), sizeof(struct dun_module),
                          sizeof(struct dun_sph)};
  const size_t wanted[] = {1, 11664, 1656, 64, 40, 56, 104};
  for (size_t k = 0; k < COUNT(found); k++) ck_assert_uint_eq(found[k], wanted[k]);
  struct cloud cloud = make_cloud(1);
  FAILS(try_step(&plain, &(struct dun_module){.version = DUN_MODULE_VERSION + 1}, &cloud),
        DUN_UNSUPPORTED, "built for version 2");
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
    {{.time_end = 1, .dimensions = 4}, "4 dimensions"},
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
  tcase_add_test(tests, an_unnamed_member_is_no_number);
  tcase_add_test(tests, the_version_covers_the_layout);
  tcase_add_loop_test(tests, faulty_options, 0, LOOP_OVER(bad_options));
  tcase_add_loop_test(tests, faulty_particles, 0, 6);
  return suite;
}
