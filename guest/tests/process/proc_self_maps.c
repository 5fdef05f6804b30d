// /proc/self/maps shows the guest's mappings as they are now. glibc finds the main stack there.
#include "../test.h"

static const char *line_for(const void *address) {
    static char line[4096];
    FILE *maps = fopen("/proc/self/maps", "r");
    EXPECT(maps);
    unsigned long begin = 0, end = 0;
    while ((uintptr_t)address < begin || (uintptr_t)address >= end)
        EXPECT(fgets(line, sizeof line, maps) && sscanf(line, "%lx-%lx", &begin, &end) == 2);
    fclose(maps);
    return line;
}

int main(void) {
    char local = 0, *pages = map_pages(3, READ_WRITE);
    MUST(mprotect(pages + PAGE, PAGE, PROT_READ));
    EXPECT(strstr(line_for(pages), " rw-p "));
    EXPECT(strstr(line_for(pages + PAGE), " r--p "));
    EXPECT(strstr(line_for(main), "/proc_self_maps\n"));
    EXPECT(strstr(line_for(&local), "[stack]"));

    pthread_attr_t attributes;
    void *stack;
    size_t bytes;
    EXPECT_EQ(pthread_getattr_np(pthread_self(), &attributes), 0);
    pthread_attr_getstack(&attributes, &stack, &bytes);
    EXPECT((uintptr_t)&local - (uintptr_t)stack < bytes);
    return passed();
}
