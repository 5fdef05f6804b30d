// Makes system calls with random numbers and arguments, from two threads. Run it only on an
// isolated host: it will write, rename and delete whatever it can.
//
// garbage_calls isolated SEED
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static long area[1024];

static uint64_t next_random(uint64_t *state) {
    *state = *state * 6364136223846793005 + 1442695040888963407;
    return *state >> 32 ^ *state << 32;
}

static long argument(uint64_t *state) {
    static const char *const paths[] = {"", ".", "scratch", "scratch/inner", "/proc/self/maps", "/dev/zero"};
    uint64_t draw = next_random(state), more = next_random(state);
    switch (draw % 10) {
    case 0:
        return 0;
    case 1:
    case 2:
        return more % 10;
    case 3:
        return -(long)(more % 3) - (more & 8 ? 98 : 0);
    case 4:
        return (1L << more % 64) - (more >> 6) % 2;
    case 5:
        return more;
    case 6:
        return (long)paths[more % 6];
    default:
        return (long)&area[more % 1024];
    }
}

static void *call_at_random(void *seed) {
    uint64_t state = (uint64_t)seed;
    for (int round = 0; round < 400; round++) {
        for (int i = 0; i < 32; i++)
            area[next_random(&state) % 1024] = argument(&state);
        long number = 5000 + next_random(&state) % 450;
        if (number != SYS_exit && number != SYS_exit_group && number != SYS_rt_sigreturn) {
            // Ends a call that would wait for ever.
            alarm(1);
            syscall(number, argument(&state), argument(&state), argument(&state), argument(&state),
                    argument(&state), argument(&state));
        }
    }
    return NULL;
}

static void ignore(int signal) { (void)signal; }

int main(int argc, char **argv) {
    if (argc != 3 || strcmp(argv[1], "isolated") != 0) {
        fputs("this deletes files at random; use: reptfd --isolated garbage_calls isolated SEED\n", stderr);
        return 2;
    }
    long seed = atol(argv[argc - 1]);
    int ends[2];
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore}, NULL);
    if (pipe(ends) || open("scratch", O_RDWR | O_CREAT, 0600) < 0)
        return 1;
    pthread_t other;
    pthread_create(&other, NULL, call_at_random, (void *)~seed);
    call_at_random((void *)seed);
}
