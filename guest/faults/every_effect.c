// Small, and yet puts every kind of entry into the logs. `tests/formats` keeps a recording of it.
//
// flags: -nostdlib -ffreestanding -fno-pic -mno-abicalls -G0 -fno-asynchronous-unwind-tables
// flags: -Wl,--build-id=none
#include "../demo/system.h"

#include <linux/mman.h>

enum { THREADS = 3, PAGE = 4096 };

static _Alignas(16) char stacks[THREADS][PAGE];
static volatile uint64_t racy;
static int tickets, finished;

static long long_call(long number, long first, long second, long third, long fourth, long fifth) {
    register long v0 __asm__("$2") = number, a0 __asm__("$4") = first, a1 __asm__("$5") = second;
    register long a2 __asm__("$6") = third, a3 __asm__("$7") = fourth, a4 __asm__("$8") = fifth;
    register long a5 __asm__("$9") = 0;
    __asm__ volatile("syscall"
                     : "+r"(v0), "+r"(a3), "+r"(a4), "+r"(a5)
                     : "r"(a0), "r"(a1), "r"(a2)
                     : "$1", "$3", "$10", "$11", "$12", "$13", "$14", "$15", "$24", "$25", "hi", "lo",
                       "memory");
    return v0;
}

static void work(long id) {
    for (int round = 1; round < 400; round++)
        racy = racy * 31 + id + (long)(1e6 / round) + __atomic_fetch_add(&tickets, 1, __ATOMIC_SEQ_CST);
    __atomic_fetch_add(&finished, 1, __ATOMIC_SEQ_CST);
    futex(&finished, FUTEX_WAKE_PRIVATE, 1);
}

void __start(void) {
    for (long id = 1; id < THREADS; id++)
        start_thread(work, id, stacks[id] + PAGE);
    long pages = long_call(__NR_mmap, 0, 3 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    system_call(__NR_getrandom, pages, 8, 0);
    char *text =
        (char *)long_call(__NR_mremap, pages, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, pages + 2 * PAGE);
    system_call(__NR_munmap, pages + PAGE, PAGE, 0);
    work(0);
    for (int seen; (seen = __atomic_load_n(&finished, __ATOMIC_SEQ_CST)) < THREADS;)
        futex(&finished, FUTEX_WAIT_PRIVATE, seen);

    uint64_t counter, digest = racy ^ *(uint64_t *)text;
    __asm__ volatile("rdhwr %0, $2" : "=r"(counter));
    digest += counter;
    for (int i = 0; i < 16; i++, digest >>= 4)
        text[i] = "0123456789abcdef"[digest % 16];
    text[16] = '\n';
    system_call(__NR_mprotect, (long)text, PAGE, PROT_READ);
    system_call(__NR_write, 1, (long)text, 17);
    system_call(__NR_write, 2, (long)"done\n", 5);
    system_call(__NR_exit_group, 0, 0, 0);
}
