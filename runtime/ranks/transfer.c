/* Handing transfers to MPI in pieces, a limited number at a time, and waiting for them. */
#include "runtime/ranks/ranks.h"

/* A rank with a CPU of its own polls for a millisecond before it first sleeps. After that a nap is
 * a small share of the wait so far, so it adds little to it. */
double dun_nap_seconds(struct dun_backoff *backoff) {
  if (!backoff->round++ || backoff->since == 0) backoff->since = dun_seconds();
  if (backoff->round < (backoff->crowded ? 8U : 64U)) return 0;
  const double waited = dun_seconds() - backoff->since;
  return !backoff->crowded && waited < 1e-3 ? 0 : DUN_MIN(1e-5 + waited / 64, 1e-3);
}

void dun_back_off(struct dun_backoff *backoff) {
  const double seconds = dun_nap_seconds(backoff);
  if (seconds > 0)
    nanosleep(&(struct timespec){.tv_nsec = (long)(1e9 * seconds)}, NULL);
  else if (backoff->crowded)
    sched_yield();
  else
    dun_relax(backoff->round);
}

void dun_transfer_start(struct dun_channel *channel, struct dun_transfer *transfer) {
  transfer->next = NULL;
  transfer->posted = 0;
  if (!transfer->bytes) return;
  *(channel->first ? &channel->last->next : &channel->first) = transfer;
  channel->last = transfer;
}

bool dun_channel_idle(const struct dun_channel *channel) {
  return !channel->first && channel->free_count == channel->size;
}

static void fill_slots(struct dun_ranks *ranks, struct dun_channel *channel) {
  const bool sending = channel == &ranks->sends;
  while (channel->first && channel->free_count) {
    struct dun_transfer *transfer = channel->first;
    const size_t left = transfer->bytes - transfer->posted;
    const size_t bytes = transfer->piece ? DUN_MIN(left, transfer->piece) : left;
    const int slot = channel->free_slots[--channel->free_count];
    ranks->slots[slot] = transfer;
    ranks->wire->start(ranks->wire, slot, sending, transfer->data + transfer->posted, bytes,
                       transfer->rank, transfer->tag);
    transfer->live++;
    transfer->posted += bytes;
    if (bytes == left) channel->first = transfer->next;
    ranks->traffic.messages += sending;
    ranks->traffic.bytes += sending ? (int64_t)bytes : 0;
  }
}

static void free_slot(struct dun_ranks *ranks, int slot) {
  struct dun_channel *channel = slot < ranks->sends.size ? &ranks->sends : &ranks->receives;
  struct dun_transfer *transfer = ranks->slots[slot];
  channel->free_slots[channel->free_count++] = slot;
  transfer->live--;
  if (transfer->disposable && dun_transfer_done(transfer)) free(transfer);
}

bool dun_progress(struct dun_ranks *ranks) {
  const int *slots;
  dun_post_flush(ranks);
  fill_slots(ranks, &ranks->sends);
  fill_slots(ranks, &ranks->receives);
  const int count = ranks->wire->finished(ranks->wire, &slots);
  for (int k = 0; k < count; k++) {
    if (slots[k] == ranks->wire->slots - 1)
      ranks->collecting = false;
    else if (slots[k] == ranks->wire->slots - 2)
      ranks->post.unread = 1;
    else
      free_slot(ranks, slots[k]);
  }
  if (ranks->post.unread) dun_post_read(ranks);
  return count;
}

static void wait_a_little(struct dun_ranks *ranks, struct dun_backoff *backoff) {
  if (dun_progress(ranks))
    backoff->round = 0;
  else
    dun_back_off(backoff);
}

void dun_transfers_await(struct dun_ranks *ranks, const struct dun_transfer *transfers,
                         size_t count) {
  struct dun_backoff backoff = {.crowded = ranks->crowded};
  for (size_t k = 0; k < count; k++)
    while (!dun_transfer_done(&transfers[k])) wait_a_little(ranks, &backoff);
}

void dun_collect(struct dun_ranks *ranks, const struct dun_collective *collective) {
  struct dun_backoff backoff = {.crowded = ranks->crowded};
  ranks->collecting = true;
  ranks->wire->collect(ranks->wire, collective);
  while (ranks->collecting) wait_a_little(ranks, &backoff);
}
