/* The vector half of linking. Each instruction set's file includes this once, with LINK_ROW and the
 * vectors of runtime/lanes.
 *
 * The small parcels that share a node share their candidates, which are copied side by side as
 * floats about that node. Floats name the nearest, unless another comes within their error. */
#include "kernels/merge/block.h"

struct staging {
  float *x[3], *distance2;
  size_t count, padded;
  float largest; /* coordinate */
};

/* Corner c of a node's cube of cells is above it on the axes whose bits are set. */
static size_t list_cells(const struct dun_block *block, const int node[3], size_t cells[8]) {
  size_t count = 0;
  for (int c = 0; c < 8; c++) {
    cells[c] = 0;
    for (int d = 2; d >= 0; d--) {
      const int cell = node[d] + (c >> d & 1);
      cells[c] = cells[c] * (size_t)block->cells[d] + (size_t)(cell < block->cells[d] ? cell : 0);
    }
    count += block->starts[cells[c] + 1] - block->starts[cells[c]];
  }
  return count;
}

static void list_sinks(const struct dun_block *block, const size_t cells[8],
                       struct dun_surroundings *s) {
  uint32_t count = 0, *sinks = s->sinks.items, *places = s->places.items;
  for (int c = 0; c < 8; c++)
    for (uint32_t k = block->starts[cells[c]], end = block->starts[cells[c] + 1]; k < end; k++) {
      *sinks = count;
      sinks += block->corners[k] == 7 - c;
      places[count++] = k;
    }
  s->sinks.count = (size_t)(sinks - s->sinks.items);
}

/* Each copy may run a vector past the end of its cell. */
static void stage(const struct dun_block *block, const size_t cells[8], struct staging *st) {
  vec largest = {0};
  for (int d = 0; d < 3; d++) {
    float *to = st->x[d];
    for (int c = 0; c < 8; c++) {
      const size_t first = block->starts[cells[c]], count = block->starts[cells[c] + 1] - first;
      const float shift = c >> d & 1 ? 0 : block->spacing[d];
      for (size_t k = 0; k < count; k += LANES) {
        const vec x = load(block->x[d] + first + k) - shift;
        largest = vec_max(largest, vec_max(x, -x));
        memcpy(to + k, &x, sizeof x);
      }
      to += count;
    }
    for (size_t k = st->count; k < st->padded; k++) *to++ = INFINITY;
  }
  st->largest = 1;
  for (int lane = 0; lane < LANES; lane++) st->largest = dun_max(st->largest, largest[lane]);
}

/* A squared float distance that the nearest parcel does not exceed. */
static float measure(const struct staging *st, uint32_t sink) {
  const float x = st->x[0][sink], y = st->x[1][sink], z = st->x[2][sink];
  vec nearest = -INFINITY - (vec){0};
  st->x[0][sink] = INFINITY;
  for (size_t k = 0; k < st->padded; k += LANES) {
    const vec dx = x - load(st->x[0] + k), dy = y - load(st->x[1] + k), dz = z - load(st->x[2] + k);
    const vec distance2 = dx * dx + dy * dy + dz * dz;
    memcpy(st->distance2 + k, &distance2, sizeof distance2);
    nearest = vec_max(nearest, -distance2);
  }
  st->x[0][sink] = x;
  float least = INFINITY;
  for (int lane = 0; lane < LANES; lane++) least = dun_min(least, -nearest[lane]);
  const float reach = sqrtf(least) + 0x1p-17f * st->largest;
  return reach * reach;
}

static uint32_t find_nearest(const struct dun_block *block, const struct staging *st,
                             const uint32_t *places, uint32_t sink) {
  const uint32_t own = (uint32_t)block->order[places[sink]].value;
  uint32_t best = DUN_NONE;
  if (block->tiny || st->largest > 1e15f) {
    for (size_t k = 0; k < st->count; k++)
      best = dun_nearer(block, own, best, (uint32_t)block->order[places[k]].value);
    return best;
  }
  const vec limit = measure(st, sink) - (vec){0};
  for (size_t k = 0; k < st->padded; k += 64) {
    uint64_t bits = 0;
    for (size_t at = 0; at < DUN_MIN(64, st->padded - k); at += LANES)
      bits |= (uint64_t)vec_below(load(st->distance2 + k + at), limit) << at;
    for (; bits; bits &= bits - 1) {
      const uint32_t other =
          (uint32_t)block->order[places[k + (size_t)__builtin_ctzll(bits)]].value;
      best = best == DUN_NONE ? other : dun_nearer(block, own, best, other);
    }
  }
  return best;
}

dun_status LINK_ROW(const struct dun_job *job) {
  const struct dun_block *block = job->data;
  struct dun_surroundings *s = &block->surroundings[job->worker];
  const size_t across = (size_t)block->nodes[1];
  int node[3] = {0, (int)(job->index % across), (int)(job->index / across)};
  for (; node[0] < block->nodes[0]; node[0]++) {
    size_t cells[8];
    struct staging st = {.count = list_cells(block, node, cells)};
    if (st.count < 2) continue;
    st.padded = (st.count + LANES - 1) / LANES * LANES;
    const size_t room = st.padded + LANES;
    if (!DUN_RESERVE(s->floats, 4 * room) || !DUN_RESERVE(s->places, room) ||
        !DUN_RESERVE(s->sinks, room))
      return dun_no_memory(job->error, "the links");
    list_sinks(block, cells, s);
    if (!s->sinks.count) continue;
    for (size_t d = 0; d < 3; d++) st.x[d] = s->floats.items + d * room;
    st.distance2 = s->floats.items + 3 * room;
    stage(block, cells, &st);
    for (size_t k = 0; k < s->sinks.count; k++) {
      const uint32_t sink = s->sinks.items[k];
      block->targets[block->order[s->places.items[sink]].value] =
          find_nearest(block, &st, s->places.items, sink);
    }
  }
  return DUN_OK;
}
