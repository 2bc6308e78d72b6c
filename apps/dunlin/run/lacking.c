/* What SWIFT's parameter files can ask for and dunlin does not have. Running without it would give
 * an answer to another question, so it is refused by name. */
#include "run.h"

#include <string.h>

/* By a part of the section's name: SWIFT has EAGLECooling, GrackleCooling, LambdaCooling, ... */
static const char *const sections[][2] = {
    {"Cosmology", "cosmology"},
    {"Gravity", "self-gravity"},
    {"Potential", "an external potential"},
    {"Cooling", "radiative cooling"},
    {"Chemistry", "chemistry"},
    {"StarFormation", "star formation"},
    {"Stars", "stars"},
    {"Feedback", "stellar feedback"},
    {"AGN", "black holes"},
    {"BlackHoles", "black holes"},
    {"Sink", "sink particles"},
    {"Neutrino", "neutrinos"},
    {"MHD", "magnetic fields"},
    {"GEARRT", "radiative transfer"},
    {"SPHM1RT", "radiative transfer"},
    {"DebugRT", "radiative transfer"},
    {"EoS", "an equation of state other than the ideal gas"},
    {"EntropyFloor", "an entropy floor"},
    {"PressureFloor", "a pressure floor"},
    {"Forcing", "external forcing"},
    {"BoundaryParticles", "boundary particles"},
    {"Lightcone", "light cones"},
    {"LineOfSight", "lines of sight"},
    {"PowerSpectrum", "power spectra"},
};

/* Keys that ask for something unless they are 0. */
static const char *const switches[][2] = {
    {"InitialConditions:cleanup_h_factors", "cosmology"},
    {"InitialConditions:cleanup_velocity_factors", "cosmology"},
    {"InitialConditions:generate_gas_in_ics", "gas made from dark matter"},
    {"SPH:h_min_ratio", "gravitational softening"},
    {"SPH:use_mass_weighted_num_ngb", "mass-weighted neighbour numbers"},
    {"SPH:particle_splitting", "particle splitting"},
    {"FOF:seed_black_holes_enabled", "black holes"},
    {"Snapshots:invoke_ps", "power spectra"},
};

/* SWIFT's own pure-hydro examples carry these along, and its --hydro leaves them unused. */
static bool is_subgrid(const char *key) {
  return !strncmp(key, "EAGLE", strlen("EAGLE"));
}

bool is_left_out(const struct run *run, const char *key) {
  return run->only_hydro && is_subgrid(key);
}

static dun_status refuse(const struct dun_setting *setting, const char *what,
                         struct dun_error *error) {
  return dun_fail(error, DUN_UNSUPPORTED, "%s: %s asks for %s, which dunlin does not have%s",
                  setting->origin, setting->key, what,
                  is_subgrid(setting->key) ? "; --hydro leaves it out, as in SWIFT" : "");
}

dun_status refuse_what_is_lacking(struct run *run) {
  struct dun_params *params = run->params;
  struct dun_error *error = &run->job.error;
  for (size_t k = 0; k < dun_params_count(params); k++) {
    const struct dun_setting *setting = dun_params_at(params, k);
    const char *colon = strchr(setting->key, ':');
    if (!colon || setting->known || is_left_out(run, setting->key)) continue;
    for (size_t s = 0; s < COUNT(sections); s++) {
      const char *match = strcasestr(setting->key, sections[s][0]);
      if (match && match < colon) return refuse(setting, sections[s][1], error);
    }
  }
  for (size_t s = 0; s < COUNT(switches); s++) {
    const struct dun_parameter key[] = {{switches[s][0], DUN_AS_DOUBLE, 0, "0", DUN_ANY, 0}, {0}};
    double value;
    DUN_TRY(dun_params_read(params, key, &value, error));
    if (value != 0) return refuse(dun_params_find(params, switches[s][0]), switches[s][1], error);
  }
  return DUN_OK;
}
