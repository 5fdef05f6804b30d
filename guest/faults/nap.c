// Sleeps for a microsecond, with an alarm that kills it if that takes a minute.
#include "pause.h"

#include <time.h>
#include <unistd.h>

_Alignas(4096) struct timespec nap[256] = {{0, 1000}};

int main(void) {
    alarm(60);
    quiet_time(200000);
    return nanosleep(nap, NULL);
}
