// tgkill reaches the thread it names, even one that is spinning. kill finds one that will take it.
#include "../signals.h"

static volatile pid_t spinner_id, handled_by[NSIG];

HANDLER(remember) { handled_by[number] = gettid(); }

static void *spin(void *unused) {
    spinner_id = gettid();
    while (!handled_by[SIGUSR1] || !handled_by[SIGUSR2]) {}
    return unused;
}

int main(void) {
    handle(SIGUSR1, remember, 0);
    handle(SIGUSR2, remember, 0);
    pthread_t spinner = start(spin, NULL);
    while (!spinner_id)
        sched_yield();
    MUST(tgkill(getpid(), spinner_id, SIGUSR1));
    change_mask(SIG_BLOCK, SIGUSR2);
    MUST(kill(getpid(), SIGUSR2));
    join(spinner);
    EXPECT(handled_by[SIGUSR1] == spinner_id && handled_by[SIGUSR2] == spinner_id);
    return passed();
}
