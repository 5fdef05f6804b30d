// Three threads spin or wait with values of their own on their stacks, and the first then stores to
// a bad address. It has also reserved 256 GiB, and touched two pages of a gigabyte if it has an argument.
// flags: -g -O0
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static _Atomic int ready;
static long global = 1;
static char *on_heap, *shared, *sparse;

static void *spin(void *argument) {
    volatile long own = (long)argument;
    for (ready++; own != 0;) {
    }
    return NULL;
}

static void *doze(void *argument) {
    volatile long own = (long)argument;
    for (ready++; own != 0;)
        pause();
    return NULL;
}

static void crash(long *address, double fraction) { *address = fraction; }

int main(int argc, char **argv) {
    pthread_t thread;
    int anonymous = MAP_ANONYMOUS | MAP_NORESERVE;
    mmap(NULL, 1L << 38, PROT_NONE, MAP_PRIVATE | anonymous, -1, 0);
    shared = strcpy(mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | anonymous, -1, 0), "shared");
    if (argc > 1 && argv[1] != NULL) {
        sparse = mmap(NULL, 1L << 30, PROT_READ | PROT_WRITE, MAP_PRIVATE | anonymous, -1, 0);
        sparse[1 << 20] = 'a', sparse[1 << 29] = 'b';
    }
    on_heap = strdup("heap");
    global = 42;
    pthread_create(&thread, NULL, spin, (void *)111);
    pthread_create(&thread, NULL, doze, (void *)222);
    while (ready < 2) {
    }
    usleep(100);
    crash((long *)0xbad0, 2.5);
}
