// /proc/self/exe is the guest, not the emulator.
#include "../test.h"

#include <elf.h>

int main(void) {
    char path[4096];
    path[MUST(readlink("/proc/self/exe", path, sizeof path - 1))] = '\0';
    EXPECT_EQ(path[0], '/');
    EXPECT_TEXT(basename(path), "proc_self_exe");

    Elf64_Ehdr header;
    EXPECT_EQ(read(MUST(open("/proc/self/exe", O_RDONLY)), &header, sizeof header), sizeof header);
    EXPECT_EQ(header.e_machine, EM_MIPS);
    return passed();
}
