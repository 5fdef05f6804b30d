// Works for a moment on either side of a sleep that is thousands of times as long.
#include <stdio.h>
#include <unistd.h>

static unsigned long work(unsigned long sum) {
    for (volatile int i = 0; i < 10000; i++) sum = sum * 31 + i;
    return sum;
}

int main(void) {
    unsigned long sum = work(1);
    sleep(1);
    printf("%lx\n", work(sum));
}
