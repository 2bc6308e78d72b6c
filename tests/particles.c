/* Particles for tests, and brute force. */
#include "tests/support.h"

struct cloud make_cloud(size_t count) {
  struct cloud c = {.table = {.rows = count}, .count = count};
  OK(dun_table_add(&c.table, "Coordinates", DUN_F64, 3, &c.x, &error));
  OK(dun_table_add(&c.table, "Velocities", DUN_F32, 3, &c.v, &error));
  OK(dun_table_add(&c.table, "Masses", DUN_F32, 1, &c.mass, &error));
  OK(dun_table_add(&c.table, "SmoothingLengths", DUN_F32, 1, &c.h, &error));
  OK(dun_table_add(&c.table, "InternalEnergies", DUN_F32, 1, &c.u, &error));
  OK(dun_table_add(&c.table, "ParticleIDs", DUN_U64, 1, &c.id, &error));
  for (size_t k = 0; k < count; k++) {
    c.id[k] = k + 1;
    c.mass[k] = c.u[k] = 1;
  }
  return c;
}

struct cloud make_grid(size_t side, int dimensions, double jitter) {
  const struct cloud c = make_cloud((size_t)lround(pow((double)side, dimensions)));
  for (size_t k = 0; k < c.count; k++) {
    const size_t place[3] = {k / side / side, k / side % side, k % side};
    for (int d = 0; d < dimensions; d++)
      c.x[k][d] = ((double)place[3 - dimensions + d] + 0.5 + jitter * (2 * random_unit() - 1)) /
                  (double)side;
    c.mass[k] = 1 / (float)c.count;
  }
  return c;
}

struct cloud make_lattice(size_t side, double jitter) {
  return make_grid(side, 3, jitter);
}

struct cloud make_clustered(size_t count, const double box[3]) {
  static const double centres[][3] = {{0, 0, 0}, {0.3, 0.6, 0.4}, {0.7, 0.45, 0.99}};
  const struct cloud c = make_cloud(count);
  for (size_t k = 0; k < count; k++) {
    const size_t clump = k % 5;
    const double spread = 0.003 * pow(20, random_unit());
    for (int d = 0; d < 3; d++) {
      const double x = clump < COUNT(centres)
                           ? centres[clump][d] * box[d] + spread * random_normal()
                           : random_unit() * box[d];
      c.x[k][d] = x - box[d] * floor(x / box[d]);
      c.v[k][d] = (float)(0.5 * random_normal() + (double)clump);
    }
    c.mass[k] = (float)(pow(4, random_unit()) / (double)count);
    c.u[k] = (float)pow(10, random_unit());
  }
  return c;
}

struct trial start_trial(const struct cloud *cloud, struct dun_sim_options options,
                         const struct dun_module *module, int threads) {
  return load_trial(make_pool(threads), &cloud->table, options, module);
}

const char *trial_settings[32];
const struct dun_module *trial_modules[8];

static dun_status try_load(struct trial *trial, const struct dun_table *table,
                           const struct dun_sim_options *options, const struct dun_module *module) {
  struct dun_params *params;
  OK(dun_params_create("test", &params, &error));
  OK(dun_params_set(params, "SPH:resolution_eta", "1.2348", NULL, &error));
  OK(dun_params_set(params, "SPH:CFL_condition", "0.1", NULL, &error));
  for (const char **setting = trial_settings; *setting; setting += 2)
    OK(dun_params_set(params, setting[0], setting[1], NULL, &error));
  dun_status status = dun_sim_create(trial->pool, options, &trial->sim, &error);
  if (!status && module) status = dun_sim_add_module(trial->sim, module, params, &error);
  for (const struct dun_module **more = trial_modules; *more && !status; more++)
    status = dun_sim_add_module(trial->sim, *more, params, &error);
  if (!status) status = dun_sim_load(trial->sim, table, &error);
  dun_params_free(params);
  return status;
}

struct trial load_trial(struct dun_pool *pool, const struct dun_table *table,
                        struct dun_sim_options options, const struct dun_module *module) {
  struct trial trial = {.pool = pool};
  if (options.time_end == 0) options.time_end = 1;
  OK(try_load(&trial, table, &options, module));
  return trial;
}

dun_status try_step(const struct dun_sim_options *options, const struct dun_module *module,
                    struct cloud *cloud) {
  struct trial trial = {.pool = make_pool(1)};
  dun_status status = try_load(&trial, &cloud->table, options, module);
  if (!status) status = dun_sim_step(trial.sim, NULL, &error);
  end_trial(&trial);
  dun_table_clear(&cloud->table);
  return status;
}

void finish_trial(struct trial *trial) {
  while (!dun_sim_finished(trial->sim)) OK(dun_sim_step(trial->sim, NULL, &error));
}

void end_trial(struct trial *trial) {
  for (size_t k = 0; k < COUNT(trial->fetched); k++) dun_table_clear(&trial->fetched[k]);
  dun_sim_free(trial->sim);
  dun_pool_free(trial->pool);
}

void *fetch(struct trial *trial, const char *name) {
  struct dun_table *table = &trial->fetched[trial->fetches++ % COUNT(trial->fetched)];
  dun_table_clear(table);
  table->rows = dun_sim_count(trial->sim);
  OK(dun_sim_get(trial->sim, name, table, &error));
  OK(dun_sim_get(trial->sim, "ParticleIDs", table, &error));
  const struct dun_array array = table->arrays[0];
  const size_t bytes = array.width * dun_type_size(array.type);
  const uint64_t *ids = dun_table_data(table, "ParticleIDs");
  char *sorted;
  OK(dun_table_add(table, "sorted", array.type, array.width, &sorted, &error));
  for (size_t k = 0; k < table->rows; k++)
    memcpy(sorted + (ids[k] - 1) * bytes, (char *)array.data + k * bytes, bytes);
  return sorted;
}

void for_neighbours(const struct dun_sim_options *space, double (*x)[3], size_t count, size_t i,
                    double range, neighbour_fn *visit, void *data) {
  const double *side = space->box;
  for (size_t j = 0; j < count; j++) {
    const double apart = fabs(x[i][0] - x[j][0]);
    if (apart > 1.01 * range && (!space->periodic || apart < side[0] - 1.01 * range)) continue;
    long first[3] = {0}, last[3] = {0};
    for (int d = 0; d < (space->dimensions ? space->dimensions : 3) && space->periodic; d++) {
      first[d] = (long)ceil((x[i][d] - x[j][d] - range) / side[d]);
      last[d] = (long)floor((x[i][d] - x[j][d] + range) / side[d]);
    }
    for (long a = first[0]; a <= last[0]; a++)
      for (long b = first[1]; b <= last[1]; b++)
        for (long c = first[2]; c <= last[2]; c++) {
          const double dx[3] = {x[i][0] - x[j][0] - (double)a * side[0],
                                x[i][1] - x[j][1] - (double)b * side[1],
                                x[i][2] - x[j][2] - (double)c * side[2]};
          const double r = sqrt(dx[0] * dx[0] + dx[1] * dx[1] + dx[2] * dx[2]);
          if (r < range && (j != i || a || b || c)) visit(data, i, j, dx, r);
        }
  }
}
