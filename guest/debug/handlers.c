// Prints the signals that it catches: one that it raises, and an alarm in the middle of a sleep.
// flags: -g -O0
#include <signal.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

static void handle(int signal, siginfo_t *info, void *context __attribute__((unused))) {
    dprintf(STDOUT_FILENO, "caught %d with code %d\n", signal, info->si_code);
}

static int twice(int value) { return 2 * value; }

int main(void) {
    struct sigaction action = {.sa_sigaction = handle, .sa_flags = SA_SIGINFO};
    sigaction(SIGUSR1, &action, NULL);
    sigaction(SIGUSR2, &action, NULL);
    sigaction(SIGALRM, &action, NULL);
    twice(1);
    raise(SIGUSR1);
    time_t start = time(NULL);
    alarm(1);
    int result = nanosleep(&(struct timespec){.tv_sec = 3}, NULL);
    dprintf(STDOUT_FILENO, "slept %ld s with result %d\n", time(NULL) - start, result);
}
