/* The checking mode finds planted faults, and none in sound modules. */
#include "tests/relay.h"
#include "tests/suites.h"
#include "tests/support.h"

#include <dunlin/sph.h>

struct view {
  float mass, h, result, secret;
};

#define LOOP(NAME, pair_code, finish_code)                                                         \
  struct NAME##_sums {                                                                             \
    float first, second;                                                                           \
  };                                                                                               \
  DUN_INLINE void NAME##_pair(struct NAME##_sums *sum, const struct view *i, const struct view *j, \
                              struct dun_pair pair, const void *params) {                          \
    (void)i, (void)j, (void)pair, (void)params;                                                    \
    pair_code;                                                                                     \
  }                                                                                                \
  DUN_INLINE void NAME##_finish(struct view *i, const struct NAME##_sums *sum,                     \
                                const void *params) {                                              \
    (void)params;                                                                                  \
    i->result = sum->first + sum->second;                                                          \
    finish_code;                                                                                   \
  }                                                                                                \
  DUN_LOOP_STAGE(NAME, view, DUN_GATHER, DUN_READS(h), DUN_NEIGHBOURS(mass), DUN_WRITES(result))

/* The maximum hides the NaN, so an unchecked run would go on, and be wrong. */
LOOP(hidden, sum->first += dun_max(j->h, 0.01f), (void)0);
LOOP(nosy, sum->first += i->mass > 0 ? j->mass : 0, (void)0);
LOOP(obscure, sum->first += j->mass, i->result += i->secret);
LOOP(scribbling, sum->first += j->mass, i->h *= 2);
LOOP(assigning, sum->second = pair.r, (void)0);
static float calls;
LOOP(counting, sum->first += ++calls, (void)0);
/* No made-up value takes this branch, but the real ones do. */
LOOP(rare, sum->first += j->mass == 1.0f / 512 && j->h > 1, (void)0);

DUN_INLINE float peeking(const struct view *p, const void *params) {
  (void)params;
  return p->h == 0.25f && p->mass < 1 ? 0.5f : 1;
}

DUN_LIMIT_STAGE(peeking, view, DUN_READS(h));

static dun_status overstepping(struct view *p, const struct dun_cell_task *cell,
                               const void *params) {
  (void)params;
  p[cell->count - 1].mass = 7;
  return DUN_OK;
}

DUN_TASK_STAGE(overstepping, view, DUN_READS(mass), DUN_WRITES(result));

static const struct {
  const struct dun_stage *stage;
  const char *words;
} faults[] = {
    {&hidden_stage,
     "faulty: stage hidden reads, of its neighbours, h, which is not in its DUN_NEIGHBOURS"},
    {&nosy_stage, "stage nosy reads mass, which is not in its DUN_READS"},
    {&obscure_stage, "reads the member at byte 12 of struct view, after result,"},
    {&scribbling_stage, "stage scribbling writes h, which is not in its DUN_WRITES"},
    {&assigning_stage, "float 2 of struct assigning_sums is"},
    {&counting_stage, "stage counting gives two results for one input"},
    {&rare_stage, "stage rare reads, of its neighbours, h"},
    {&overstepping_stage, "stage overstepping writes mass"},
    {&peeking_stage, "stage peeking reads the member at byte 0 of struct view,"},
};

START_TEST(a_planted_fault_is_named) {
  const struct dun_sim_options options = {.time_end = 1, .check_modules = true};
  const struct dun_column columns[] = {{"result", "Results", .input = DUN_OPTIONAL}, {0}};
  const struct dun_stage *const stages[] = {faults[_i].stage, NULL};
  const struct dun_module module = {DUN_MODULE_VERSION, "faulty", columns, .stages = stages};
  struct cloud cloud = make_lattice(8, 0.2);
  for (size_t k = 0; k < cloud.count; k++) cloud.h[k] = 0.25f;
  FAILS(try_step(&options, &module, &cloud), DUN_INVALID, faults[_i].words);
}
END_TEST

START_TEST(sound_modules_pass_and_give_the_same_bits) {
  const struct dun_module *const modules[] = {&dun_sph_minimal, &dun_sph_sphenix, &relay};
  struct dun_sim_options options = {
      .box = {1, 0.3, 1}, .periodic = _i % 2, .cell_size = 100, .dimensions = 3 - _i / 3};
  struct trial trials[2];
  seed((uint64_t)_i);
  struct cloud cloud = make_clustered(400, options.box);
  for (size_t k = 0; k < cloud.count; k++) cloud.h[k] = 0.02f + 0.2f * (float)random_unit();
  for (int k = 0; k < 2; k++) {
    options.check_modules = k;
    trials[k] = start_trial(&cloud, options, modules[_i % 3], 2);
    for (int step = 0; step < 8 && !dun_sim_finished(trials[k].sim); step++)
      OK(dun_sim_step(trials[k].sim, NULL, &error));
  }
  const char *column = _i % 3 == 2 ? "third" : "du_dt";
  ck_assert_mem_eq(fetch(&trials[0], column), fetch(&trials[1], column), cloud.count * 4);
  for (int k = 0; k < 2; k++) end_trial(&trials[k]);
  dun_table_clear(&cloud.table);
}
END_TEST

Suite *audit_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("audit", &tests);
  tcase_add_loop_test(tests, a_planted_fault_is_named, 0, LOOP_OVER(faults));
  tcase_add_loop_test(tests, sound_modules_pass_and_give_the_same_bits, 0, 6);
  return suite;
}
