/* Joining the other ranks. The only file of the program that knows of MPI and OpenSHMEM. */
#include "cli.h"

#include <dunlin/model.h>

#include <stdlib.h>

/* Each rank of a modelled cluster is a thread. */
static _Thread_local struct dun_ranks *world;

struct dun_ranks *all_ranks(void) {
  return world;
}

static double number_in(const char *name) {
  const char *text = getenv(name);
  return text ? strtod(text, NULL) : 0;
}

/* Ranks that do not find each other would all run the whole job, and write over each other. */
static bool is_whole(int size) {
  const int launched = (int)(number_in("PMI_SIZE") + number_in("OMPI_COMM_WORLD_SIZE"));
  if (size > 1 || launched < 2) return true;
  if (number_in("PMI_RANK") + number_in("OMPI_COMM_WORLD_RANK") == 0)
    fprintf(stderr, "dunlin: error: it was launched as %d ranks, but was built %s\n", launched,
            HAVE_MPI ? "for another MPI; launch it with " LAUNCHER : "without MPI");
  return false;
}

#if HAVE_SHMEM
#include <shmem.h>

static bool has_shmem;

/* Open MPI 4.1's hook on free() otherwise calls into an unmapped address as OpenSHMEM ends. */
static void prepare_shmem(void) {
  setenv("OMPI_MCA_memory", "^patcher", false);
}

void start_shmem(void) {
  has_shmem = world && !is_predicted();
  if (has_shmem) shmem_init();
}

static void end_shmem(void) {
  if (has_shmem) shmem_finalize();
}

#else

#define prepare_shmem()
void start_shmem(void) {}
#define end_shmem()

#endif

#if HAVE_MPI
#include <dunlin/mpi.h>

/* Starting MPI takes time and memory, which a plain run is spared. */
static bool has_launcher(void) {
  static const char *const signs[] = {
      "PMI_RANK",    "PMI_FD",      "PMI_PORT",    "PMI_ID",    "PMIX_RANK", "OMPI_COMM_WORLD_RANK",
      "PALS_RANKID", "ALPS_APP_PE", "MPIRUN_RANK", "DUNLIN_MPI"};
  for (size_t k = 0; k < COUNT(signs); k++)
    if (getenv(signs[k])) return true;
  return number_in("SLURM_STEP_NUM_TASKS") > 1;
}

static bool join_ranks(void) {
  const struct dun_ranks_options options = {.delay = number_in("DUNLIN_MESSAGE_DELAY"),
                                            .jitter = number_in("DUNLIN_MESSAGE_JITTER"),
                                            .patience = number_in("DUNLIN_PATIENCE")};
  struct dun_error error;
  int level, rank;
  if (!has_launcher()) return true;
  prepare_shmem();
  MPI_Init_thread(NULL, NULL, MPI_THREAD_SERIALIZED, &level);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (!dun_ranks_create(MPI_COMM_WORLD, &options, &world, &error))
    return is_whole(dun_rank_count(world));
  if (!rank) fprintf(stderr, "dunlin: error: %s\n", error.message);
  return false;
}

static void leave_ranks(void) {
  int ended;
  if (!has_launcher()) return;
  dun_ranks_free(world);
  end_shmem();
  MPI_Finalized(&ended);
  if (!ended) MPI_Finalize();
}

#else

static bool join_ranks(void) {
  return is_whole(1);
}

static void leave_ranks(void) {}

#endif

bool is_predicted(void) {
  return number_in("DUNLIN_MODEL_RANKS") != 0;
}

struct call {
  int (*program)(int argc, char **argv);
  int argc;
  char **argv;
  int code;
};

static void run_modelled(struct dun_ranks *ranks, void *data) {
  struct call *call = data;
  world = ranks;
  const int code = call->program(call->argc, call->argv);
  if (code) call->code = code;
}

int launch(int (*program)(int argc, char **argv), int argc, char **argv) {
  if (!is_predicted()) {
    const int code = join_ranks() ? program(argc, argv) : EXIT_FAILED;
    leave_ranks();
    return code;
  }
  const double ranks = number_in("DUNLIN_MODEL_RANKS");
  const struct dun_model model = {ranks > 0 && ranks < 1e9 ? (int)ranks : 0,
                                  number_in("DUNLIN_MODEL_LATENCY"),
                                  number_in("DUNLIN_MODEL_BANDWIDTH")};
  struct call call = {program, argc, argv, EXIT_SUCCESS};
  struct dun_error error;
  if (!dun_model_run(&model, run_modelled, &call, &error)) return call.code;
  fprintf(stderr, "dunlin: error: %s\n", error.message);
  return EXIT_FAILED;
}
