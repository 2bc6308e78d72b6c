/* A whole simulation: soft spheres in a periodic box. Link it with modules/spheres.c. */
#include <dunlin/sim.h>

extern const struct dun_module spheres_module;

int main(void) {
  const struct dun_sim_options options = {.box = {12, 12, 12}, .periodic = true, .time_end = 2};
  struct dun_table table = {.rows = 1000};
  struct dun_pool *pool = NULL;
  struct dun_sim *sim = NULL;
  struct dun_moments moments;
  struct dun_error e;
  float *x, *v, *mass;
  bool failed = dun_table_add(&table, "Coordinates", DUN_F32, 3, &x, &e) ||
                dun_table_add(&table, "Velocities", DUN_F32, 3, &v, &e) ||
                dun_table_add(&table, "Masses", DUN_F32, 1, &mass, &e);
  for (int k = 0; k < 3000 && !failed; k++) {
    x[k] = 1.2f * (float)(k / (int[]){3, 30, 300}[k % 3] % 10);
    v[k] = (float)(k * k % 7 % 2 * 2 - 1);
    mass[k / 3] = 1;
  }
  failed = failed || dun_pool_create(NULL, &pool, &e) || dun_sim_create(pool, &options, &sim, &e) ||
           dun_sim_add_module(sim, &spheres_module, NULL, &e) || dun_sim_load(sim, &table, &e);
  while (!failed && !dun_sim_finished(sim)) failed = dun_sim_step(sim, NULL, &e);
  failed = failed || dun_sim_moments(sim, &moments, &e);
  failed ? puts(e.message) : printf("kinetic energy %g, from 1500\n", moments.kinetic_energy);
  dun_sim_free(sim), dun_pool_free(pool), dun_table_clear(&table);
  return failed;
}
