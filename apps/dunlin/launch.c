/* Joining the other ranks. The only file of the program that knows of MPI and OpenSHMEM. */
#include "cli.h"

#include <stdlib.h>

static struct dun_ranks *world;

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
            HAVE_MPI ? "for another MPI; use that one's launcher" : "without MPI");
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
  has_shmem = world;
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

bool join_ranks(void) {
  const struct dun_ranks_options options = {.delay = number_in("DUNLIN_MESSAGE_DELAY"),
                                            .jitter = number_in("DUNLIN_MESSAGE_JITTER")};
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

void leave_ranks(void) {
  int ended;
  if (!has_launcher()) return;
  dun_ranks_free(world);
  end_shmem();
  MPI_Finalized(&ended);
  if (!ended) MPI_Finalize();
}

#else

bool join_ranks(void) {
  return is_whole(1);
}

void leave_ranks(void) {}

#endif
