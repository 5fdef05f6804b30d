// Two threads touch fresh pages at once, so the two groups may give a page different frames. One thread then stores
// a 1 in each of its pages and fills that line's set, and after a pause the other prints the sum.
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>

#include "pause.h"

enum { PAGES = 32, STRIDE = 16384, WAY = 8192, WAYS = 4 };

_Alignas(STRIDE) volatile char ones[PAGES][STRIDE];
_Alignas(STRIDE) static volatile char others[2][PAGES][STRIDE], rivals[WAYS][WAY];
static struct {
    _Alignas(64) atomic_int value;
} arrived[2];

static void meet(int thread, int meeting) {
    arrived[thread].value = meeting;
    while (arrived[!thread].value < meeting) {}
}

static int place_in(int page) { return 64 * (page + 1); }

static void *add_up(void *unused) {
    for (int page = 0; page < PAGES; page++) {
        meet(1, page + 1);
        quiet_time(600 + page * 137 % 200);
        others[0][page][0];
        if (page % 3 == 0) others[1][page][0];
    }
    meet(1, PAGES + 1);
    int sum = 0;
    for (int page = 0; page < PAGES; page++) sum += ones[page][place_in(page)];
    printf("%d\n", sum);
    return unused;
}

int main(void) {
    pthread_t other;
    pthread_create(&other, NULL, add_up, NULL);
    for (int page = 0; page < PAGES; page++) {
        meet(0, page + 1);
        quiet_time(600 + page * 59 % 200);
        ones[page][0];
    }
    for (int page = 0; page < PAGES; page++) {
        ones[page][place_in(page)] = 1;
        for (int way = 0; way < 2 * WAYS; way++) rivals[way % WAYS][place_in(page)];
    }
    quiet_time(1000000);
    meet(0, PAGES + 1);
    pthread_join(other, NULL);
}
