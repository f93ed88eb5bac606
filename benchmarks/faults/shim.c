/* Loaded with LD_PRELOAD, so that it stands between the C library and Python, DuckDB and Arrow alike.
   Once armed, it logs each operation on a path under one folder, and makes the Nth of them fail. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static char root[PATH_MAX];
static long countdown;
static int kills, log_fd;

void arm(const char *folder, long nth, int kill, int log) {
    snprintf(root, sizeof root, "%s/", folder);
    countdown = nth, kills = kill, log_fd = log;
}

/* Of `name` in the open folder `fd`, or of `fd` itself. Relative to the armed folder, and NULL if it is outside. */
static const char *inside(char *path, int fd, const char *name) {
    ssize_t length = 0;
    if (!name || name[0] != '/') {
        char link[32];
        snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
        if ((length = readlink(link, path, PATH_MAX - 2)) < 0) return NULL;
        path[length++] = '/';
    }
    snprintf(path + length, PATH_MAX - length, "%s/", name ? name : "");
    return strncmp(path, root, strlen(root)) ? NULL : path + strlen(root);
}

static int is_struck(const char *operation, int fd, const char *name, const char *other) {
    char first[PATH_MAX], second[PATH_MAX], line[3 * PATH_MAX];
    const char *path = root[0] ? inside(first, fd, name) : NULL;
    if (!path) return 0;
    const char *source = other ? inside(second, AT_FDCWD, other) : NULL;
    syscall(SYS_write, log_fd, line, snprintf(line, sizeof line, "%s\t./%s\t./%s\n", operation, path, source ?: ""));
    return __atomic_sub_fetch(&countdown, 1, __ATOMIC_SEQ_CST) == 0;
}

static int fail(void) {
    if (kills) kill(getpid(), SIGKILL);
    errno = EIO;
    return -1;
}

/* The arguments are passed on as machine words, so that one definition serves every function. */
#define REAL(name) static long (*real)(long, long, long, long, long); if (!real) real = dlsym(RTLD_NEXT, #name)
#define DEFINE(name) long wrapped_##name(long, long, long, long, long) __asm__(#name); \
    long wrapped_##name(long a, long b, long c, long d, long e)
#define WRAP(name, operation, fd, path, source) DEFINE(name) { REAL(name); \
    return is_struck(operation, fd, (char *)path, (char *)source) ? fail() : real(a, b, c, d, e); }
#define IS_NEW(fd, path) (syscall(SYS_faccessat, (int)fd, path, F_OK) != 0)
#define OPENING(fd, path, flags) (flags & O_CREAT && IS_NEW(fd, path) ? "create" : "open")
/* A write that is struck is torn: half of it is made. */
#define WRAP_WRITE(name) DEFINE(name) { REAL(name); \
    return is_struck("write", a, NULL, NULL) ? (real(a, b, c / 2, d, e), fail()) : real(a, b, c, d, e); }

WRAP(open, OPENING(AT_FDCWD, a, b), AT_FDCWD, a, 0)
WRAP(open64, OPENING(AT_FDCWD, a, b), AT_FDCWD, a, 0)
WRAP(openat, OPENING(a, b, c), a, b, 0)
WRAP(openat64, OPENING(a, b, c), a, b, 0)
WRAP(read, "read", a, 0, 0)
WRAP(pread, "read", a, 0, 0)
WRAP(pread64, "read", a, 0, 0)
WRAP_WRITE(write)
WRAP_WRITE(pwrite)
WRAP_WRITE(pwrite64)
WRAP(sendfile64, "write", a, 0, 0)
WRAP(ftruncate, "truncate", a, 0, 0)
WRAP(ftruncate64, "truncate", a, 0, 0)
WRAP(fallocate, "allocate", a, 0, 0)
WRAP(fsync, "sync", a, 0, 0)
WRAP(fdatasync, "sync", a, 0, 0)
WRAP(flock, "lock", a, 0, 0)
WRAP(rename, "rename", AT_FDCWD, b, a)
WRAP(link, "link", AT_FDCWD, b, a)
WRAP(linkat, "link", c, d, b)
WRAP(symlink, "symlink", AT_FDCWD, b, 0)
WRAP(mkdir, IS_NEW(AT_FDCWD, a) ? "create" : "stat", AT_FDCWD, a, 0)
WRAP(rmdir, "remove", AT_FDCWD, a, 0)
WRAP(remove, "remove", AT_FDCWD, a, 0)
WRAP(unlink, "remove", AT_FDCWD, a, 0)
WRAP(unlinkat, "remove", a, b, 0)
WRAP(access, "stat", AT_FDCWD, a, 0)
WRAP(stat, "stat", AT_FDCWD, a, 0)
WRAP(stat64, "stat", AT_FDCWD, a, 0)

DEFINE(opendir) {
    REAL(opendir);
    return is_struck("list", AT_FDCWD, (char *)a, NULL) ? (fail(), 0) : real(a, b, c, d, e);
}
