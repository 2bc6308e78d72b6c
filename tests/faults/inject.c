/* Preloaded into the program, this makes one call fail: number $FAIL_AT among its own allocations,
 * or with $FAIL_WRITES among the calls that write to files, HDF5's included. Calls count once for
 * each chain of callers, or with $FAIL_EVERY all do. It says so on standard error. */
#include <dlfcn.h>
#include <errno.h>
#include <execinfo.h>
#include <fcntl.h>
#include <link.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <stdlib.h>
#include <unistd.h>

/* NOLINTBEGIN(bugprone-reserved-identifier, cert-dcl37-c, cert-dcl51-cpp,
 * readability-inconsistent-declaration-parameter-name) */
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_memalign(size_t alignment, size_t size);

enum { DEPTH = 7, CHAINS = 1 << 14 };
static long left;
static bool writes, every;
static uintptr_t program_begin, program_end, chains[CHAINS];

static int find_program(struct dl_phdr_info *info, size_t size, void *data) {
  (void)size, (void)data;
  program_begin = info->dlpi_addr;
  for (int k = 0; k < info->dlpi_phnum; k++)
    if (info->dlpi_phdr[k].p_type == PT_LOAD)
      program_end = info->dlpi_addr + info->dlpi_phdr[k].p_vaddr + info->dlpi_phdr[k].p_memsz;
  return 1;
}

__attribute__((constructor)) static void begin(void) {
  const char *at = getenv("FAIL_AT");
  backtrace((void *[1]){0}, 1); /* its first call allocates */
  dl_iterate_phdr(find_program, NULL);
  writes = getenv("FAIL_WRITES");
  every = getenv("FAIL_EVERY");
  left = at ? strtol(at, NULL, 10) : 0;
}

static bool is_new_chain(void) {
  void *callers[DEPTH];
  uintptr_t hash = 1;
  for (int k = backtrace(callers, DEPTH); k-- > 0;)
    hash = (hash ^ (uintptr_t)callers[k]) * 0x9e3779b97f4a7c15;
  size_t slot = hash >> 50;
  while (chains[slot] && chains[slot] != hash) slot = (slot + 1) % CHAINS;
  return !chains[slot] && (chains[slot] = hash);
}

static bool fails(bool writing, const void *caller, const char *name) {
  const bool own = (uintptr_t)caller >= program_begin && (uintptr_t)caller < program_end;
  if (left <= 0 || writing != writes || (!own && *name != 'p') || (!own && !writing) ||
      !(every || writing || is_new_chain()) || --left)
    return false;
  dprintf(STDERR_FILENO, "injected into %s\n", name);
  errno = writing ? ENOSPC : ENOMEM;
  return true;
}

#define FAILS(writing) fails(writing, __builtin_return_address(0), __func__)
#define NEXT(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

void *malloc(size_t size) {
  return FAILS(false) ? NULL : __libc_malloc(size);
}

void *calloc(size_t count, size_t size) {
  return FAILS(false) ? NULL : __libc_calloc(count, size);
}

int posix_memalign(void **memory, size_t alignment, size_t size) {
  return !FAILS(false) && (*memory = __libc_memalign(alignment, size)) ? 0 : ENOMEM;
}

ssize_t pwrite(int file, const void *data, size_t bytes, off_t at) {
  return FAILS(true) ? -1 : NEXT(pwrite)(file, data, bytes, at);
}

ssize_t pwrite64(int file, const void *data, size_t bytes, off_t at) {
  return FAILS(true) ? -1 : NEXT(pwrite64)(file, data, bytes, at);
}

int fflush(FILE *stream) {
  return stream != stdout && stream != stderr && FAILS(true) ? EOF : NEXT(fflush)(stream);
}

int fclose(FILE *stream) {
  if (!__fwriting(stream) || !FAILS(true)) return NEXT(fclose)(stream);
  __fpurge(stream);
  NEXT(fclose)(stream);
  return errno = ENOSPC, EOF;
}

int fsync(int file) {
  (void)file;
  return FAILS(true) ? -1 : 0; /* thousands of runs would wait for the disk */
}

int rename(const char *from, const char *to) {
  return FAILS(true) ? -1 : NEXT(rename)(from, to);
}

int truncate(const char *path, off_t length) {
  return FAILS(true) ? -1 : NEXT(truncate)(path, length);
}

int fallocate(int file, int mode, off_t at, off_t length) {
  return FAILS(true) ? -1 : NEXT(fallocate)(file, mode, at, length);
}
/* NOLINTEND(bugprone-reserved-identifier, cert-dcl37-c, cert-dcl51-cpp,
 * readability-inconsistent-declaration-parameter-name) */
