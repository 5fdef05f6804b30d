// Thread 0 maps, protects, discards and unmaps a page while the others load and store in it.
// Whether an access faults, and whether a store survives, depends on which came first.
#include "race.h"

#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

enum { WORDS = 16, ACCESSES_A_ROUND = 8, MARK = 0x5a5a };

static volatile uint64_t *page;
static long page_size;
static __thread sigjmp_buf recovery;
static uint64_t faults, signature;

static void on_fault(int number, siginfo_t *info, void *context) {
    (void)context;
    check((uintptr_t)info->si_addr - (uintptr_t)page < WORDS * sizeof *page, "only the page faults");
    siglongjmp(recovery, number);
}

static void *map(void *address, long bytes, int flags) {
    void *result = mmap(address, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
    check(result != MAP_FAILED, "mmap succeeds");
    return result;
}

static void linger(int time) {
    for (volatile int pause = 0; pause < time; pause++) {}
}

static void change_mappings(void) {
    void *address = (void *)page;
    for (long round = 0; round < size; round++) {
        linger(30);
        switch (round % 4) {
        case 0:
            check(mprotect(address, page_size, PROT_READ) == 0, "mprotect succeeds");
            linger(10);
            check(mprotect(address, page_size, PROT_READ | PROT_WRITE) == 0, "mprotect succeeds");
            break;
        case 1:
            check(madvise(address, page_size, MADV_DONTNEED) == 0, "madvise succeeds");
            break;
        case 2:
            check(munmap(address, page_size) == 0, "munmap succeeds");
            linger(10);
            map(address, page_size, MAP_FIXED);
            break;
        default:
            map(address, page_size, MAP_FIXED);
        }
    }
}

static void use_page(long id) {
    volatile uint64_t state = id;
    for (volatile long access = 0; access < size * ACCESSES_A_ROUND;) {
        if (sigsetjmp(recovery, 0)) {
            add_atomically(&faults, 1);
            state = fold(state, access++);
        }
        for (; access < size * ACCESSES_A_ROUND; access++) {
            uint64_t value = page[state % WORDS];
            check(value == 0 || (uint16_t)value == MARK, "a word is fresh or is one that some thread wrote");
            state = fold(state, value);
            page[(state >> 8) % WORDS] = state << 16 | MARK;
        }
    }
    add_atomically(&signature, state);
}

static void work(long id) {
    start_together();
    if (id == 0)
        change_mappings();
    else
        use_page(id);
    // A thread that exits may map memory, which must not land in the hole.
    barrier();
}

int main(int argc, char **argv) {
    parse_rounds(argc, argv, 200);
    page_size = sysconf(_SC_PAGESIZE);
    page = map(NULL, page_size, 0);
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_NODEFER};
    sigaction(SIGSEGV, &action, NULL);
    run_team(work);
    printf("remap: %" PRIu64 " faults, signature %016" PRIx64 "\n", faults, signature);
}
