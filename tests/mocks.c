#include "tests/mocks.h"

const struct dun_halo_options mock_options = {
    {1e10 * DUN_SOLAR_MASS, DUN_MEGAPARSEC, DUN_MEGAPARSEC / 1e5, 1, 1},
    .cosmology = {0.7, 0.3, .omega_lambda = 0.7}};

double radius_200(double mass) {
  return cbrt(mass / (200 * CRITICAL * 4 * M_PI / 3));
}

static double shape(double x) {
  return log1p(x) - x / (1 + x);
}

double nfw_mass(const struct nfw *halo, double radius) {
  return halo->mass * shape(halo->concentration * radius / radius_200(halo->mass)) /
         shape(halo->concentration);
}

double nfw_v_max(const struct nfw *halo) {
  const double radius = 2.16258 * radius_200(halo->mass) / halo->concentration;
  return sqrt(GRAVITY * nfw_mass(halo, radius) / radius);
}

void add_particle(struct mock *mock, const double x[3], const double v[3]) {
  if (!(mock->count & (mock->count + 1)))
    mock->particles = realloc(mock->particles, (2 * mock->count + 1) * sizeof *mock->particles);
  if (!mock->particles) abort();
  mock->particles[mock->count] =
      (struct mock_particle){{x[0], x[1], x[2]}, {v[0], v[1], v[2]}, 1, mock->count + 1};
  mock->count++;
}

static void pick_direction(double n[3]) {
  const double z = 2 * random_unit() - 1, angle = 2 * M_PI * random_unit();
  n[0] = sqrt(1 - z * z) * cos(angle), n[1] = sqrt(1 - z * z) * sin(angle), n[2] = z;
}

/* The particles come from the edge inwards, at even steps in mass, and the pressure with them. */
size_t add_nfw(struct mock *mock, struct nfw halo) {
  const double scale = radius_200(halo.mass) / halo.concentration;
  double r = halo.edge * radius_200(halo.mass), pressure = 0;
  const size_t count = (size_t)nfw_mass(&halo, r);
  for (size_t k = count; k-- > 0;) {
    const double mass = (double)k + 0.5, outer = r;
    double lo = 0, x[3], v[3];
    for (int round = 0; round < 30; round++)
      *(nfw_mass(&halo, (lo + r) / 2) < mass ? &lo : &r) = (lo + r) / 2;
    const double density = 1 / (r * (r + scale) * (r + scale));
    pressure += density * GRAVITY * mass * (1 / r - 1 / outer);
    pick_direction(x);
    for (int d = 0; d < 3; d++) {
      x[d] = halo.x[d] + r * x[d];
      v[d] = halo.v[d] + sqrt(pressure / density) * random_normal();
    }
    add_particle(mock, x, v);
  }
  return count;
}

size_t add_satellite(struct mock *mock, const struct nfw *host, double count, double radius) {
  struct nfw sub = {count * shape(12) / shape(4), 12, .edge = 1.0 / 3};
  const double r = radius * radius_200(host->mass), speed = sqrt(GRAVITY * nfw_mass(host, r) / r);
  double out[3], any[3];
  pick_direction(out);
  pick_direction(any);
  const double along = out[0] * any[0] + out[1] * any[1] + out[2] * any[2];
  for (int d = 0; d < 3; d++) {
    sub.x[d] = host->x[d] + r * out[d];
    sub.v[d] = host->v[d] + speed * (any[d] - along * out[d]) / sqrt(1 - along * along);
  }
  return add_nfw(mock, sub);
}

struct mock make_universe(void) {
  struct mock mock = {0};
  seed(11);
  for (int k = 0; k < 24; k++) {
    struct nfw halo = {5000.0 / ((k + 1) * (k + 1)) + 60, 7, .edge = 1.3};
    for (int d = 0; d < 3; d++)
      halo.x[d] = k ? 20 * random_unit() : 10, halo.v[d] = 200 * random_normal();
    add_nfw(&mock, halo);
    for (int s = 0; s < 3 - k; s++) add_satellite(&mock, &halo, 150, 0.4 + 0.2 * s);
    halo.x[0] += 0.25, halo.v[1] += 400;
    if (k == 2) add_nfw(&mock, halo);
  }
  for (int k = 0; k < 4000; k++)
    add_particle(&mock, (double[]){20 * random_unit(), 20 * random_unit(), 20 * random_unit()},
                 (double[]){200 * random_normal(), 200 * random_normal(), 200 * random_normal()});
  /* On a binary grid, so that a shift rounds nothing. */
  for (size_t k = 0; k < mock.count; k++)
    for (int d = 0; d < 3; d++)
      mock.particles[k].x[d] = ldexp(round(ldexp(mock.particles[k].x[d], 32)), -32);
  return mock;
}

struct dun_points mock_points(const struct mock *mock, size_t first, size_t count, double box) {
  const struct mock_particle *p = mock->particles + first;
  return (struct dun_points){count,
                             {p->x, DUN_F64, sizeof *p},
                             .box = {box, box, box},
                             .ids = {&p->id, DUN_U64, sizeof *p},
                             .masses = {&p->mass, DUN_F64, sizeof *p},
                             .velocities = {p->v, DUN_F64, sizeof *p}};
}

double halo_value(const struct dun_halos *halos, const char *name, size_t row) {
  const struct dun_array *array = dun_table_find(&halos->objects, name);
  ck_assert_msg(array && row < halos->objects.rows, "no %s in row %zu", name, row);
  return array->type == DUN_I64 ? (double)((int64_t *)array->data)[row] : dun_real_at(array, row);
}
