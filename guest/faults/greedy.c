// Takes all it can of one resource: greedy memory|threads|output|write|time
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void *wait_for_ever(void *unused) {
    pause();
    return unused;
}

int main(int argc, char **argv) {
    const char *resource = argv[argc - 1];
    if (strcmp(resource, "memory") == 0) {
        for (volatile char *page; (page = malloc(4096));)
            *page = 1;
    } else if (strcmp(resource, "threads") == 0) {
        int threads = 1;
        for (pthread_t thread; pthread_create(&thread, NULL, wait_for_ever, NULL) == 0;)
            threads++;
        printf("%d\n", threads);
    } else if (strcmp(resource, "output") == 0) {
        static char block[1 << 16];
        for (int i = 0; i < 64; i++)
            fwrite(block, 1, sizeof block, stdout);
    } else if (strcmp(resource, "write") == 0) {
        static char untouched[4 << 20];
        return write(1, untouched, sizeof untouched) < 0;
    } else {
        puts("spinning");
        fflush(stdout);
        for (;;)
            ;
    }
}
