/* The life of a set of ranks. */
#include "runtime/ranks/ranks.h"
#include "runtime/scheduler/topology.h"

#include <string.h>

#define DRAIN_SECONDS 10

/* One allocation, so that nothing can fail once the ranks have agreed to start. */
struct dun_ranks *dun_ranks_allocate(int size, int slots) {
  const size_t count = (size_t)size, requests = (size_t)slots, tally = dun_tally_bytes(size);
  struct dun_ranks *ranks = dun_alloc_zeroed(
      1, sizeof *ranks + tally + count * (2 * sizeof(int64_t) + sizeof(void *) + sizeof(int)) +
             requests * (sizeof(void *) + sizeof(int)));
  if (!ranks) return NULL;
  ranks->tally = ranks + 1;
  ranks->scratch = (void *)((char *)ranks->tally + tally);
  ranks->post.open = (void *)(ranks->scratch + 2 * count);
  ranks->slots = ranks->post.open + count;
  ranks->post.opened = (void *)(ranks->slots + requests);
  int *free_slots = ranks->post.opened + count;
  const int each = (slots - DUN_FIXED_SLOTS) / 2;
  for (int slot = 0; slot < 2 * each; slot++) free_slots[slot] = slot;
  ranks->sends = (struct dun_channel){.free_slots = free_slots, each, each};
  ranks->receives = (struct dun_channel){.free_slots = free_slots + each, each, each};
  return ranks;
}

/* Launchers give the ranks of a node either the same CPUs or separate ones. */
static void find_sharers(struct dun_ranks *ranks) {
  struct dun_cpu *cpus;
  const int count = dun_topology_cpus(&cpus);
  const int64_t mine = (int64_t)dun_mix(ranks->wire->host + (uint64_t)(count ? cpus->number : 0));
  free(cpus);
  ranks->scratch[ranks->rank] = mine;
  ranks->crowded = true;
  dun_collect(ranks, &(struct dun_collective){DUN_ALL_GATHER, ranks->scratch, .count = 8});
  for (int r = 0; r < ranks->size; r++) {
    ranks->sharers += ranks->scratch[r] == mine;
    ranks->share += ranks->scratch[r] == mine && r < ranks->rank;
  }
  ranks->crowded = ranks->sharers > count && !ranks->wire->seat;
}

void dun_ranks_start(struct dun_ranks *ranks, struct dun_wire *wire) {
  ranks->wire = wire;
  ranks->rank = wire->rank;
  ranks->size = wire->size;
  ranks->post.random = (uint64_t)wire->rank;
  dun_post_listen(ranks);
  find_sharers(ranks);
}

/* A failure leaves letters on their way, and MPI must not be shut down over them. */
static bool drain(struct dun_ranks *ranks) {
  for (const double start = dun_clock(ranks);;) {
    dun_progress(ranks);
    const bool busy = !dun_channel_idle(&ranks->sends) || !dun_channel_idle(&ranks->receives);
    int64_t left[] = {ranks->post.in_flight, busy, dun_clock(ranks) - start > DRAIN_SECONDS};
    dun_collect(ranks, &(struct dun_collective){DUN_ALL_REDUCE, left, 3, .type = DUN_I64});
    if (!left[0] && !left[1]) return true;
    if (left[2]) return false;
  }
}

void dun_ranks_free(struct dun_ranks *ranks) {
  if (!ranks) return;
  (void)dun_agree(ranks, DUN_OK, NULL);
  dun_watchdog_end(ranks);
  if (!drain(ranks)) return; /* MPI may yet write to the memory */
  while (ranks->post.inbox.first) {
    struct dun_letter *letter = ranks->post.inbox.first;
    ranks->post.inbox.first = letter->next;
    free(letter);
  }
  ranks->wire->close(ranks->wire);
  free(ranks->events.list.items);
  free(ranks);
}

double dun_clock(const struct dun_ranks *ranks) {
  return ranks && ranks->wire->seat ? dun_seat_time(ranks->wire->seat) : dun_seconds();
}

int dun_rank(const struct dun_ranks *ranks) {
  return ranks ? ranks->rank : 0;
}

int dun_rank_count(const struct dun_ranks *ranks) {
  return ranks ? ranks->size : 1;
}
