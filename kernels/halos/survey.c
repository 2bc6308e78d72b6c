/* The particles inside spheres, from all ranks. Those on other ranks are fetched for a batch of
 * spheres at once. Each sphere's task then adds this rank's. */
#include "kernels/halos/finder.h"
#include "runtime/ranks/route.h"

enum { BATCH = 4096, SPHERES_PER_TASK = 8 };

struct question {
  struct dun_sphere sphere;
  uint32_t number, rank;
};

struct reply {
  struct dun_body body;
  uint32_t number, rank;
};

struct desk {
  _Alignas(DUN_CACHE_LINE) const struct dun_finder *finder;
  const struct question *question;
  DUN_ARRAY(struct dun_body) inside;
  DUN_ARRAY(struct reply) replies;
};

struct survey {
  struct dun_finder *finder;
  struct dun_ranks *ranks;
  dun_survey_fn *visit;
  void *data;
  struct desk *desks;

  const struct dun_sphere *spheres;
  size_t first, count; /* of this batch */
  DUN_ARRAY(struct question) questions;
  dun_rank_list to;
  struct dun_route route;
  struct question *asked;
  struct reply *heard;
  DUN_ARRAY(struct dun_keyed) order; /* of those, by sphere */
};

struct dun_body dun_load_body(const struct dun_finder *finder, size_t row, const double origin[3]) {
  const struct dun_cloud *cloud = &finder->index->cloud;
  struct dun_body body = {.mass = finder->mass * dun_value(&cloud->points.masses, row, 0),
                          .id = dun_id(cloud, row)};
  dun_load(cloud, row, 3, body.x);
  for (int d = 0; d < 3; d++) {
    body.x[d] = finder->length * dun_nearest_offset(body.x[d] - origin[d], cloud->period[d]);
    body.v[d] = finder->speed * dun_value(&cloud->points.velocities, row, d);
  }
  return body;
}

struct dun_sphere dun_sphere_about(const struct dun_finder *finder, const double anchor[3],
                                   const double x[3], double radius) {
  struct dun_sphere sphere = {.radius = radius / finder->length};
  for (int d = 0; d < 3; d++) {
    const double side = finder->index->cloud.points.box[d],
                 place = anchor[d] + x[d] / finder->length;
    sphere.centre[d] = side > 0 ? dun_wrap(place, side) : place;
  }
  return sphere;
}

static bool keep(void *data, size_t row, double distance2) {
  struct desk *desk = data;
  (void)distance2;
  return DUN_APPEND(desk->inside, dun_load_body(desk->finder, row, desk->question->sphere.centre));
}

static bool look_inside(struct desk *desk, const struct question *question) {
  desk->question = question;
  desk->inside.count = 0;
  return dun_index_within(desk->finder->index, question->sphere.centre, question->sphere.radius,
                          keep, desk);
}

static size_t tasks_for(size_t spheres) {
  return (spheres + SPHERES_PER_TASK - 1) / SPHERES_PER_TASK;
}

static dun_status answer(const struct dun_job *job) {
  const struct survey *s = job->data;
  struct desk *desk = &s->desks[job->worker];
  for (size_t k = job->index; k < s->route.received; k += tasks_for(s->route.received)) {
    const struct question *q = &s->asked[k];
    if (!look_inside(desk, q) ||
        !DUN_RESERVE(desk->replies, desk->replies.count + desk->inside.count))
      return dun_no_memory(job->error, "the particles about a halo");
    for (size_t b = 0; b < desk->inside.count; b++)
      desk->replies.items[desk->replies.count++] =
          (struct reply){desk->inside.items[b], q->number, q->rank};
  }
  return DUN_OK;
}

static bool list_questions(struct survey *s) {
  const uint32_t rank = (uint32_t)dun_rank(s->ranks);
  s->to.count = s->questions.count = 0;
  for (uint32_t k = 0; k < s->count; k++) {
    const struct question q = {s->spheres[s->first + k], k, rank};
    double x[DUN_AXES];
    dun_place_centre(&s->finder->index->cloud, q.sphere.centre, x);
    if (!dun_list_ranks_near(s->finder->index, x, q.sphere.radius, rank, &s->to)) return false;
    while (s->questions.count < s->to.count)
      if (!DUN_APPEND(s->questions, q)) return false;
  }
  return true;
}

static bool address_replies(struct survey *s) {
  struct desk *first = s->desks;
  for (struct desk *desk = first + 1; desk < first + dun_pool_threads(s->finder->pool); desk++)
    for (; desk->replies.count; desk->replies.count--)
      if (!DUN_APPEND(first->replies, desk->replies.items[desk->replies.count - 1])) return false;
  if (!DUN_RESERVE(s->to, first->replies.count)) return false;
  for (size_t k = 0; k < first->replies.count; k++) s->to.items[k] = first->replies.items[k].rank;
  return true;
}

static void forget(struct survey *s) {
  dun_route_free(&s->route);
  free(s->asked), free(s->heard);
  s->asked = NULL, s->heard = NULL;
}

static dun_status fetch(struct survey *s, struct dun_error *error) {
  forget(s);
  if (!list_questions(s)) return dun_no_memory(error, "the particles about the haloes");
  DUN_TRY(dun_exchange(&s->route, s->ranks, s->to.items, s->questions.items, s->to.count,
                       sizeof *s->asked, &s->asked, error));
  DUN_TRY(dun_pool_for(s->finder->pool, tasks_for(s->route.received), answer, s, error));
  if (!address_replies(s)) return dun_no_memory(error, "the particles about the haloes");
  forget(s);
  DUN_TRY(dun_exchange(&s->route, s->ranks, s->to.items, s->desks->replies.items,
                       s->desks->replies.count, sizeof *s->heard, &s->heard, error));
  s->desks->replies.count = 0;
  s->order.count = s->route.received;
  if (!DUN_RESERVE(s->order, s->order.count + 1))
    return dun_no_memory(error, "the particles about the haloes");
  for (size_t k = 0; k < s->order.count; k++)
    s->order.items[k] = (struct dun_keyed){s->heard[k].number, k};
  return dun_sort(s->finder->pool, s->order.items, s->order.count, 0, error);
}

/* A task's spheres are far apart in the list, which may begin with the largest. */
static dun_status visit_spheres(const struct dun_job *job) {
  const struct survey *s = job->data;
  struct desk *desk = &s->desks[job->worker];
  struct dun_bench *bench = &s->finder->benches[job->worker];
  bench->error = job->error;
  for (size_t k = job->index; k < s->count; k += tasks_for(s->count)) {
    bool fits = look_inside(desk, &(struct question){.sphere = s->spheres[s->first + k]});
    for (size_t r = dun_count_below(s->order.items, s->order.count, k);
         fits && r < s->order.count && s->order.items[r].key == k; r++)
      fits = DUN_APPEND(desk->inside, s->heard[s->order.items[r].value].body);
    if (!fits) return dun_no_memory(job->error, "the particles about a halo");
    DUN_TRY(s->visit(bench, s->data, s->first + k,
                     (struct dun_bodies){desk->inside.items, desk->inside.count, NULL}));
    dun_give_back(bench, 0);
  }
  return DUN_OK;
}

static dun_status survey(struct survey *s, size_t count, struct dun_error *error) {
  uint64_t most = count;
  if (!s->desks) return dun_no_memory(error, "the particles about the haloes");
  for (int w = 0; w < dun_pool_threads(s->finder->pool); w++) s->desks[w].finder = s->finder;
  DUN_TRY(dun_combine(s->ranks, DUN_MOST, DUN_U64, &most, 1, error));
  for (; s->first < most; s->first += BATCH) {
    s->count = s->first < count ? DUN_MIN(count - s->first, BATCH) : 0;
    if (dun_rank_count(s->ranks) > 1) DUN_TRY(fetch(s, error));
    DUN_TRY(dun_pool_for(s->finder->pool, tasks_for(s->count), visit_spheres, s, error));
  }
  return DUN_OK;
}

dun_status dun_survey_spheres(struct dun_finder *finder, const struct dun_sphere *spheres,
                              size_t count, dun_survey_fn *visit, void *data,
                              struct dun_error *error) {
  const size_t threads = (size_t)dun_pool_threads(finder->pool);
  struct survey s = {finder,
                     dun_pool_ranks(finder->pool),
                     visit,
                     data,
                     dun_alloc_zeroed(threads, sizeof *s.desks),
                     .spheres = spheres};
  const dun_status status = survey(&s, count, error);
  forget(&s);
  for (size_t w = 0; s.desks && w < threads; w++)
    free(s.desks[w].inside.items), free(s.desks[w].replies.items);
  void *const all[] = {s.desks, s.questions.items, s.to.items, s.order.items};
  for (size_t k = 0; k < DUN_COUNT(all); k++) free(all[k]);
  return status;
}
