// Two threads give their own values to `errno` and to variables of the program and, if the argument
// names it, of a library that is loaded late. Built with -DLIBRARY, this is that library.
// flags: -g -O0
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>

#ifdef LIBRARY

__thread long theirs = 5;

void set_theirs(long value) { theirs = value; }

#else

static __thread long mine = 7;
static void (*setter)(long);

static void all_set(void) {}

static void set(long value) {
    mine = value;
    if (setter != NULL)
        setter(2 * value);
    errno = value + 1;
}

static void *work(void *unused) {
    set(20);
    all_set();
    return unused;
}

int main(int argc, char **argv) {
    pthread_t thread;
#ifdef __PIE__
    if (argc > 1)
        setter = dlsym(dlopen(argv[1], RTLD_NOW), "set_theirs");
#else
    (void)argc, (void)argv;
#endif
    set(10);
    pthread_create(&thread, NULL, work, NULL);
    return pthread_join(thread, NULL);
}

#endif
