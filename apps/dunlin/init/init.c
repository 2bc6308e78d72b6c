/* dunlin init: ready-made initial conditions and their parameter files. */
#include "init.h"

#include <dunlin/snapshot.h>

#include <limits.h>

/* At rest with density 1, in the unit box. */
static dun_status make_uniform(struct job *job, size_t size, float u, struct gas *gas) {
  const size_t count = size * size * size;
  DUN_TRY(gas_create(gas, count, &job->error));
  for (size_t row = 0; row < count; row++) {
    gas->mass[row] = 1 / (float)count;
    gas->h[row] = (float)ETA / (float)size;
    gas->u[row] = u;
  }
  return make_glass(job, size, gas->x);
}

static dun_status make_wave(struct job *job, size_t size, struct gas *gas) {
  DUN_TRY(make_uniform(job, size, 1, gas));
  for (size_t row = 0; row < gas->table.rows; row++)
    for (int d = 0; d < 3; d++) gas->v[row][d] = (float)(0.1 * sin(2 * M_PI * gas->x[row][d / 2]));
  return DUN_OK;
}

/* Unit energy, shared by the particles nearest the centre. */
static dun_status make_sedov(struct job *job, size_t size, struct gas *gas) {
  enum { HOT = 15 };
  DUN_TRY(make_uniform(job, size, 1.5e-6f, gas));
  for (int k = 0; k < HOT; k++) {
    size_t nearest = 0;
    double least = INFINITY;
    for (size_t row = 0; row < gas->table.rows; row++) {
      double r2 = 0;
      for (int d = 0; d < 3; d++) r2 += (gas->x[row][d] - 0.5) * (gas->x[row][d] - 0.5);
      if (r2 >= least || gas->u[row] > 1) continue;
      least = r2;
      nearest = row;
    }
    gas->u[nearest] = (float)gas->table.rows / HOT;
  }
  return DUN_OK;
}

/* Fills a 1 x 0.5 x 0.5 block that starts at x = `left` with two cubes of glass. */
static dun_status fill_half(struct job *job, struct gas *gas, size_t first, size_t side,
                            double left, float u) {
  const size_t cube = side * side * side;
  double(*x)[3] = gas->x + first;
  DUN_TRY(make_glass(job, side, x));
  for (size_t row = 0; row < cube; row++) {
    for (int d = 0; d < 3; d++) x[cube + row][d] = x[row][d] /= 2;
    x[row][0] += left;
    x[cube + row][0] += left + 0.5;
  }
  for (size_t row = first; row < first + 2 * cube; row++) {
    gas->h[row] = (float)ETA / (float)(2 * side);
    gas->u[row] = u;
  }
  return DUN_OK;
}

/* Density and pressure are 1 on the left, and 0.125 and 0.1 on the right. */
static dun_status make_sod(struct job *job, size_t size, struct gas *gas) {
  const size_t sparse = size / 4, dense = 2 * sparse, left = 2 * dense * dense * dense;
  if (size % 4)
    return dun_fail(&job->error, DUN_INVALID, "sod needs a --size that is a multiple of 4");
  DUN_TRY(gas_create(gas, left + left / 8, &job->error));
  memcpy(gas->box, (double[]){2, 0.5, 0.5}, sizeof gas->box);
  for (size_t row = 0; row < gas->table.rows; row++) gas->mass[row] = 0.25f / (float)left;
  DUN_TRY(fill_half(job, gas, 0, dense, 0, 1.5f));
  return fill_half(job, gas, left, sparse, 1, 1.2f);
}

static const struct init_case cases[] = {
    {"wave", 0.032, 0.001, "", make_wave},
    {"sod", 0.2, 0.01, "", make_sod},
    {"sedov", 0.05, 0.01, "", make_sedov},
    {"clumps", 2e-4, 2e-4,
     "\n"
     "FOF:\n"
     "  basename: fof_output\n"
     "  min_group_size: 20\n"
     "  linking_length_ratio: 0.2\n"
     "  seed_black_holes_enabled: 0\n"
     "  linking_types: [1, 0, 0, 0, 0, 0, 0]\n"
     "  attaching_types: [0, 0, 0, 0, 0, 0, 0]\n",
     make_clumps},
};

static dun_status write_parameters(FILE *stream, const void *data, struct dun_error *error) {
  const struct init_case *c = data;
  (void)error;
  fprintf(stream,
          "InternalUnitSystem:\n"
          "  UnitMass_in_cgs: 1\n  UnitLength_in_cgs: 1\n  UnitVelocity_in_cgs: 1\n"
          "  UnitCurrent_in_cgs: 1\n  UnitTemp_in_cgs: 1\n\n"
          "InitialConditions:\n  file_name: %s.hdf5\n  periodic: 1\n\n"
          "TimeIntegration:\n  time_begin: 0\n  time_end: %g\n  dt_min: 1e-12\n  dt_max: %g\n\n"
          "SPH:\n  scheme: minimal\n  resolution_eta: %g # 48 neighbours\n  CFL_condition: 0.1\n\n"
          "Restarts:\n  enable: 0\n\n"
          "Statistics:\n  delta_time: %g\n\n"
          "Snapshots:\n  basename: %s\n  time_first: 0\n  delta_time: %g\n%s",
          c->name, c->time_end, c->dt_max, ETA, c->time_end / 8, c->name, c->time_end,
          c->more_parameters);
  return DUN_OK;
}

static dun_status write_case(struct job *job, const struct init_case *c, size_t size,
                             const char *folder, struct gas *gas) {
  char particles[PATH_MAX], parameters[PATH_MAX];
  snprintf(particles, sizeof particles, "%s%s%s.hdf5", folder, *folder ? "/" : "", c->name);
  snprintf(parameters, sizeof parameters, "%s%s%s.yml", folder, *folder ? "/" : "", c->name);
  const double start = seconds_now();
  DUN_TRY(c->make(job, size, gas));
  job->compute_seconds = seconds_now() - start;
  DUN_TRY(dun_write_initial_conditions(particles, &gas->table, gas->box, &job->error));
  DUN_TRY(dun_write_file(parameters, write_parameters, c, &job->error));
  say(job, "Wrote %s (%zu particles) and %s", particles, gas->table.rows, parameters);
  return DUN_OK;
}

static int init_main(int argc, char **argv) {
  struct job job = {.alone = true};
  int64_t size = 64;
  const char *folder = "";
  const struct option_spec options[] = {
      {"size", 0, OPTION_COUNT, &size, "N", "particles along a unit length (default: 64)", 4, 1600},
      {"output", 'o', OPTION_TEXT, &folder, "DIR", .help = "the folder to write to"},
      {0}};
  const int code = parse_options(&init_command, options, argc, argv, &job.options);
  if (code != KEEP_GOING) return code;
  const struct init_case *c = cases;
  while (c < cases + COUNT(cases) && strcmp(c->name, job.options.operand) != 0) c++;
  if (c == cases + COUNT(cases))
    return misuse(&init_command, "unknown case \"%s\"; the cases are wave, sod, sedov and clumps",
                  job.options.operand);

  struct gas gas = {0};
  dun_status status = job_begin(&job);
  if (!status && speaks()) status = write_case(&job, c, (size_t)size, folder, &gas);
  dun_table_clear(&gas.table);
  return job_end(&job, status);
}

const struct command init_command = {
    "init", "CASE", "Write CASE.hdf5 and CASE.yml, which dunlin and SWIFT can run",
    "Cases:\n"
    "  wave    a gentle shear and compression; every particle is active in every step\n"
    "  sod     Sod's shock tube, in a 2 x 0.5 x 0.5 box\n"
    "  sedov   Sedov's blast wave\n"
    "  clumps  a mock cosmic web, whose steps span over three decades\n\n"
    "Example:\n  dunlin init sedov --size 32 -o blast\n",
    init_main};
