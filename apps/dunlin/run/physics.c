/* The run's modules: an SPH scheme, and those of the command line. */
#include "run.h"

static const struct scheme schemes[] = {{"sphenix", "SPHENIX", &dun_sph_sphenix},
                                        {"minimal", "Minimal density-energy SPH", &dun_sph_minimal},
                                        {"none", "No SPH", NULL}};

const struct scheme *find_scheme(const char *key) {
  for (size_t k = 0; k < COUNT(schemes); k++)
    if (!strcasecmp(key, schemes[k].key)) return &schemes[k];
  return NULL;
}

static void warn_of_unknown_keys(struct run *run) {
  bool told = false;
  for (size_t k = 0; k < dun_params_count(run->params); k++) {
    const struct dun_setting *setting = dun_params_at(run->params, k);
    if (setting->known || (!run->scheme->module && !strncmp(setting->key, "SPH:", 4))) continue;
    if (is_left_out(run, setting->key)) {
      if (!told) warn(&run->job, "%s: --hydro leaves out the EAGLE sections", setting->origin);
      told = true;
      continue;
    }
    const char *nearest = dun_params_nearest(run->params, setting->key);
    warn(&run->job, "%s: unknown key %s is ignored%s%s%s", setting->origin, setting->key,
         nearest ? "; did you mean " : "", nearest ? nearest : "", nearest ? "?" : "");
  }
}

static dun_status write_graph(FILE *stream, const void *sim, struct dun_error *error) {
  (void)error;
  dun_sim_print_graph(sim, stream);
  return DUN_OK;
}

dun_status add_physics(struct run *run) {
  struct dun_error *error = &run->job.error;
  struct settings *settings = &run->settings;
  if (run->scheme->module) {
    DUN_TRY(dun_sim_add_module(run->sim, run->scheme->module, run->params, error));
    DUN_TRY(dun_sph_read(run->params, settings->sim.dimensions, &settings->sph, error));
  }
  for (size_t k = 0; k < run->modules.count; k++)
    DUN_TRY(dun_sim_open_module(run->sim, run->modules.items[k], run->params, error));
  DUN_TRY(refuse_what_is_lacking(run));
  DUN_TRY(dun_sim_plan(run->sim, error));
  warn_of_unknown_keys(run);
  DUN_TRY(spare_input(&run->job, run->job.options.operand, &run->graph, 1));
  return run->graph && speaks() ? dun_write_file(run->graph, write_graph, run->sim, error) : DUN_OK;
}
