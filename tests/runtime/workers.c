/* Workers sleep, stay inside the CPU mask, and cope with a system that refuses things. */
#include "runtime/scheduler/pool.h"
#include "tests/suites.h"
#include "tests/support.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool is_asleep(pid_t thread) {
  char path[64], line[256] = "";
  snprintf(path, sizeof path, "/proc/self/task/%d/stat", thread);
  FILE *file = fopen(path, "r");
  const bool read = file && fgets(line, sizeof line, file);
  if (file) fclose(file);
  return read && strstr(line, ") S ");
}

struct roll_call {
  atomic_int arrived;
  int workers;
  pid_t threads[4];
  cpu_set_t masks[4];
};

static dun_status answer(const struct dun_job *job) {
  struct roll_call *roll = job->data;
  roll->threads[job->worker] = gettid();
  sched_getaffinity(0, sizeof(cpu_set_t), &roll->masks[job->worker]);
  for (roll->arrived++; roll->arrived < roll->workers;) sched_yield();
  return DUN_OK;
}

static void call_roll(struct dun_pool *pool, struct roll_call *roll) {
  roll->arrived = 0;
  roll->workers = dun_pool_threads(pool);
  OK(dun_pool_for(pool, (size_t)roll->workers, answer, roll, &error));
}

/* Ends only when the kernel shows the three other workers asleep. */
static dun_status await_sleep(const struct dun_job *job) {
  const struct roll_call *roll = job->data;
  for (int w = 0; w < roll->workers; w++)
    while (w != job->worker && !is_asleep(roll->threads[w])) usleep(1000);
  return DUN_OK;
}

START_TEST(idle_workers_sleep_and_wake) {
  struct dun_pool *pool = make_pool(4);
  struct roll_call roll;
  for (int round = 0; round < 3; round++) {
    call_roll(pool, &roll);
    ck_assert_int_eq(roll.arrived, 4);
    OK(dun_pool_for(pool, 1, await_sleep, &roll, &error));
  }
  dun_pool_free(pool);
}
END_TEST

static dun_status count(const struct dun_job *job) {
  ++*(atomic_int *)job->data;
  return DUN_OK;
}

START_TEST(pools_come_and_go) {
  atomic_int runs = 0;
  for (int k = 0; k < 1000; k++) {
    struct dun_pool *pool = make_pool(3);
    if (k % 2) OK(dun_pool_for(pool, 4, count, &runs, &error));
    dun_pool_free(pool);
  }
  ck_assert_int_eq(runs, 2000);
}
END_TEST

START_TEST(pinning_stays_inside_the_mask) {
  cpu_set_t mask, inside;
  struct dun_pool *pool;
  struct roll_call roll;
  ck_assert(!sched_getaffinity(0, sizeof mask, &mask));
  for (size_t cpu = 0; _i && CPU_COUNT(&mask) > 1; cpu++) CPU_CLR(cpu, &mask);
  ck_assert(!sched_setaffinity(0, sizeof mask, &mask));

  pool = make_pool(0);
  ck_assert_int_eq(dun_pool_threads(pool), CPU_COUNT(&mask));
  dun_pool_free(pool);

  OK(dun_pool_create(&(struct dun_pool_options){4, .pinning = DUN_PIN_ALWAYS}, &pool, &error));
  call_roll(pool, &roll);
  ck_assert(CPU_EQUAL(&roll.masks[0], &mask));
  for (int w = 1; w < 4; w++) {
    CPU_AND(&inside, &roll.masks[w], &mask);
    ck_assert(CPU_COUNT(&roll.masks[w]) == 1 && CPU_COUNT(&inside) == 1);
  }
  dun_pool_free(pool);
}
END_TEST

/* For the rest of this test's own process, as a container would. */
static void deny(unsigned call, unsigned code) {
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | code),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  const struct sock_fprog program = {COUNT(rules), rules};
  ck_assert(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) &&
            !prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program));
}

START_TEST(runs_where_numa_and_affinity_calls_are_denied) {
  const unsigned calls[] = {SYS_get_mempolicy, SYS_set_mempolicy, SYS_mbind, SYS_sched_setaffinity};
  struct dun_pool *pool;
  atomic_int runs = 0;
  for (size_t k = 0; k < COUNT(calls); k++) deny(calls[k], EPERM);
  OK(dun_pool_create(&(struct dun_pool_options){3, .pinning = DUN_PIN_ALWAYS}, &pool, &error));
  OK(dun_pool_for(pool, 100, count, &runs, &error));
  ck_assert_int_eq(runs, 100);
  dun_pool_free(pool);
}
END_TEST

START_TEST(a_thread_that_cannot_start_is_an_error) {
  pthread_attr_t huge;
  struct dun_pool *pool;
  ck_assert(!pthread_attr_init(&huge) && !pthread_attr_setstacksize(&huge, (size_t)1 << 60) &&
            !pthread_setattr_default_np(&huge));
  FAILS(dun_pool_create(&(struct dun_pool_options){.threads = 3}, &pool, &error), DUN_SYSTEM,
        "cannot start thread 2 of 3");
  ck_assert_ptr_null(pool);
  FAILS(dun_pool_create(&(struct dun_pool_options){.threads = -1}, &pool, &error), DUN_INVALID,
        "-1");
  pthread_attr_destroy(&huge);
}
END_TEST

START_TEST(thieves_try_their_own_node_first) {
  static struct dun_worker workers[7];
  const int nodes[COUNT(workers)] = {0, 0, 0, 1, 3, 3, 3};
  struct dun_pool pool = {.threads = COUNT(workers), .workers = workers};
  for (int w = 0; w < pool.threads; w++) workers[w].node = nodes[w];
  dun_pool_find_neighbours(&pool);
  for (int thief = 0; thief < pool.threads; thief++) {
    unsigned tried = 1U << thief;
    for (int k = 0; k < pool.threads - 1; k++) {
      const int victim = dun_pool_victim(&pool, thief, k);
      ck_assert_int_eq(nodes[victim] == nodes[thief], k < (nodes[thief] == 1 ? 0 : 2));
      tried |= 1U << victim;
    }
    ck_assert_uint_eq(tried, 127);
  }
}
END_TEST

static dun_status loop_again(const struct dun_job *job) {
  return dun_pool_for(job->data, 1, loop_again, job->data, job->error);
}

START_TEST(a_task_that_uses_its_own_pool_is_an_error) {
  struct dun_pool *pool = make_pool(2);
  FAILS(dun_pool_for(pool, 4, loop_again, pool, &error), DUN_INVALID, "the pool that it is on");
  dun_pool_free(pool);
}
END_TEST

Suite *workers_suite(void) {
  TCase *tests;
  Suite *suite = make_suite("workers", &tests);
  tcase_add_test(tests, idle_workers_sleep_and_wake);
  tcase_add_test(tests, pools_come_and_go);
  tcase_add_test(tests, a_task_that_uses_its_own_pool_is_an_error);
  tcase_add_loop_test(tests, pinning_stays_inside_the_mask, 0, 2);
  tcase_add_test(tests, runs_where_numa_and_affinity_calls_are_denied);
  tcase_add_test(tests, a_thread_that_cannot_start_is_an_error);
  tcase_add_test(tests, thieves_try_their_own_node_first);
  return suite;
}
